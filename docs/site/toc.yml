- name: Manual
  href: ../
  topicHref: ../../README.md
- name: C# reference
  href: ../../artifacts/reference/csharp/
  topicHref: ../../artifacts/reference/csharp/Zbo.yml
- name: F# reference
  href: ../../artifacts/reference/fsharp/reference/index.html
