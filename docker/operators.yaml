# Four operators with no dealer. Each has a volume of its own, and they share only a folder of cards.
# operators.sh runs it, as docs/own-keys.md describes.
x-operator: &operator
  image: ${QUORATE_IMAGE:-quorate:0.1.0}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  command: up

services:
  alice: {<<: *operator, volumes: ["alice:/home/quorate", "${CARDS}:/cards:ro"]}
  bob: {<<: *operator, volumes: ["bob:/home/quorate", "${CARDS}:/cards:ro"]}
  carol: {<<: *operator, volumes: ["carol:/home/quorate", "${CARDS}:/cards:ro"]}
  dave: {<<: *operator, volumes: ["dave:/home/quorate", "${CARDS}:/cards:ro"]}

networks:
  default: {internal: true}

volumes:
  alice:
  bob:
  carol:
  dave:
