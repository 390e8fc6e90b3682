apiVersion: v2
name: quorate
description: Byzantine agreement whose cost follows the faults that really happen
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.20.0-0"
keywords: [consensus, byzantine-agreement, grpc]
