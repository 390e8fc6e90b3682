//! What the coordinator does on Kubernetes: enrolment, key storage and the Trial controller.
