# Written by k8s/generate.sh.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: trials.quorate.dev
spec:
  group: quorate.dev
  names:
    kind: Trial
    plural: trials
    singular: trial
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .spec.adversary
      name: Adversary
      type: string
    - jsonPath: .spec.faults
      name: Faults
      type: integer
    - jsonPath: .spec.instances
      name: Instances
      type: integer
    - jsonPath: .status.report.messages.total
      name: Messages
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.summary
      name: Summary
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A run of agreement on a live Quorate cluster, with some members made faulty.
        properties:
          spec:
            description: Which members are faulty, what they do, and what is proposed. Changing it runs the trial again.
            properties:
              adversary:
                default: crash
                description: What the faulty members do.
                enum:
                - crash
                - crash-leaders
                - equivocate
                - withhold
                - bad-shares
                - replay
                - blocker
                - flood
                - twins
                - dynamic
                - censor
                type: string
              cluster:
                description: The release to run on. Needed only where a namespace has several.
                nullable: true
                type: string
              entries:
                description: How many entries to append to the log, in place of instances. They stay there.
                format: int64
                maximum: 10000000.0
                minimum: 1.0
                nullable: true
                type: integer
              faults:
                default: 0
                description: 'How many members are faulty: at most t.'
                format: int64
                maximum: 16777216.0
                minimum: 0.0
                type: integer
              inputs:
                default: ones
                description: 'What the members propose: bits, or with same, distinct and mixed, bytes.'
                enum:
                - zeros
                - ones
                - split
                - random
                - same
                - distinct
                - mixed
                type: string
              instances:
                default: 1
                description: How many instances to run.
                format: int64
                maximum: 100000.0
                minimum: 1.0
                type: integer
              seed:
                default: 0
                description: Chooses the faulty members and random inputs.
                format: int64
                minimum: 0.0
                type: integer
              timeoutSeconds:
                default: 600
                description: How long the trial may take.
                format: int64
                maximum: 86400.0
                minimum: 1.0
                type: integer
              valueBytes:
                description: 'The size of each proposal, where they are bytes, or of each entry: 32 or 256 unless it is given.'
                format: int64
                maximum: 1048576.0
                minimum: 0.0
                nullable: true
                type: integer
            type: object
          status:
            description: The outcome of a trial.
            nullable: true
            properties:
              attempts:
                description: How often it has been started. A coordinator that restarts begins it again, with new instances.
                format: int64
                type: integer
              cluster:
                description: The release that took the trial.
                type: string
              conditions:
                description: 'Accepted: the cluster can run it. Complete: it is over, either way. Passed: every property held.'
                items:
                  description: One fact about a trial.
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The summary.
                      type: string
                    observedGeneration:
                      description: The generation of the spec that this is about.
                      format: int64
                      type: integer
                    reason:
                      description: The phase.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: Accepted, Complete or Passed.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - observedGeneration
                  - reason
                  - status
                  - type
                  type: object
                type: array
              observedGeneration:
                description: The generation of the spec that all this is about.
                format: int64
                type: integer
              phase:
                description: Where the trial stands.
                enum:
                - Pending
                - Running
                - Passed
                - Failed
                - Refused
                type: string
              report:
                description: What `quorate trial --json` prints, without the timeline.
                nullable: true
                type: object
                x-kubernetes-preserve-unknown-fields: true
              summary:
                description: The same in a sentence.
                type: string
            required:
            - attempts
            - cluster
            - conditions
            - observedGeneration
            - phase
            - summary
            type: object
        required:
        - spec
        title: Trial
        type: object
    served: true
    storage: true
    subresources:
      status: {}
