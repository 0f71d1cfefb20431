# The motion lifting and the block-Jacobi rule. docs/parameters.md lists every other setting.
/**:
  ros__parameters:
    learner:
      lifting: motion
      rule: jacobi
      window: 8
      rounds: 5
      ridge: 0.05
