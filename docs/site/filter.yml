apiRules:
  - exclude:
      uidRegex: ^(OrleansCodeGen|System\.Object)
