apiVersion: 1
providers:
  - {name: quorate, folder: Quorate, type: file, options: {path: /etc/quorate/dashboards}}
