# The paper's method: pixels, Algorithm 1, a threshold and a Gaussian mixture.
# It cannot forecast an obstacle on ground that none has just crossed: see docs/paper.md.
/**:
  ros__parameters:
    learner:
      lifting: pixels
      rule: gradient
      window: 10
      order: 1
      rounds: 40
      ridge: 0.001  # keeps Z bounded while the scene is empty or still
    forecast:
      threshold: 0.5
      components: 24
