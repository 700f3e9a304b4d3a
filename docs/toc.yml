- name: Zbo
  href: ../README.md
- name: Tutorials
  items:
    - { name: "C#", href: tutorial-csharp.md }
    - { name: "F#", href: tutorial-fsharp.md }
    - { name: Any other language, href: tutorial-tool.md }
    - { name: Examples and notebooks, href: examples.md }
- name: Tasks
  items:
    - { name: Reading a result, href: results.md }
    - { name: Noisy costs, href: noise.md }
    - { name: Bounds and scales, href: bounds.md }
    - { name: Integers and choices, href: variables.md }
    - { name: Constraints, href: constraints.md }
    - { name: Your own follower, href: followers.md }
    - { name: A follower with integers, href: integer-followers.md }
    - { name: Ties against the leader, href: ties.md }
    - { name: Worst-case design, href: worst-case.md }
    - { name: Searching globally, href: global.md }
    - { name: Valuing your own plans, href: plans.md }
    - { name: Controlling a run, href: running.md }
    - { name: Keeping a run, href: checkpoints.md }
    - { name: Reusing earlier calls, href: reuse.md }
    - { name: Several machines, href: cluster.md }
    - { name: Troubleshooting, href: troubleshooting.md }
- name: Research
  items:
    - { name: The paper's methods, href: methods.md }
    - { name: Writing a method, href: own-method.md }
    - { name: Comparing methods, href: comparing.md }
    - { name: Verifying your own work, href: verifying.md }
- name: Reference
  items:
    - { name: Glossary, href: glossary.md }
    - { name: Problem files, href: problem-file.md }
    - { name: The tool's commands, href: commands.md }
    - { name: The protocol, href: protocol.md }
    - { name: File formats, href: formats.md }
    - { name: Limits, href: limits.md }
    - { name: Changelog, href: ../CHANGELOG.md }
- name: Explanations
  items:
    - { name: How Auto works, href: auto.md }
    - { name: Departures from the paper, href: paper.md }
    - { name: The paper's claims, href: claims.md }
    - { name: The paper's experiments, href: experiments.md }
    - { name: Measurements, href: evaluations.md }
    - { name: Architecture, href: architecture.md }
    - { name: Changing Zbo, href: changing.md }
