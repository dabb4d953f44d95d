# The demo's settings. docs/config.md lists every key.
lockManager: pessimistic
