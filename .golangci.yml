version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - gosec
    - misspell
    - noctx
    - nolintlint
    - revive
    - unconvert
  settings:
    errcheck:
      # Closing what was only read, or has already failed, has nothing to report.
      # Where a close can lose data, the code checks it.
      exclude-functions:
        - (*database/sql.Tx).Rollback
    nolintlint:
      require-explanation: true
      require-specific: true
    gosec:
      excludes:
        - G101 # guesses at secrets by name, and here half of all names have "token" or "password" in them
        - G104 # errcheck's job
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
