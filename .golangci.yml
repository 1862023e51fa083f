version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - errorlint
    - forbidigo
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    forbidigo:
      forbid:
        - pattern: ^atomic\.[A-Za-z]+(Int|Uint)64$
          msg: a plain 64-bit word may be unaligned on a 32-bit processor; use atomic.Int64 or atomic.Uint64
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,*testing.B,testing.TB"
        - name: error-return
        - name: error-strings
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: receiver-naming
        - name: unreachable-code
  exclusions:
    rules:
      # Closing a handle only gives it back. Where Close can lose data, the code checks it.
      - linters: [errcheck]
        text: 'Error return value of `.*\.Close` is not checked'
formatters:
  enable: [gofmt]
