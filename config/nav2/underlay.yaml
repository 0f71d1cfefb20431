# Laid under Nav2's parameter file by navigation.launch.py, so that a value in that file wins.
global_costmap:
  global_costmap:
    ros__parameters:
      obstacle_layer:
        scan:
          # Or a passer-by leaves a wall in the planner's way, wherever no return lies behind them.
          inf_is_valid: true
