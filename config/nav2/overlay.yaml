# Laid over Nav2's parameter file by navigation.launch.py. All times are in ms.
bt_navigator:
  ros__parameters:
    # The MPC takes a goal or a cancel between two commands. The stock 20 is too short for that.
    default_server_timeout: 2000
    default_cancel_timeout: 2000
    # The MPC's node takes seconds to load, and may be started after Nav2.
    wait_for_service_timeout: 60000
