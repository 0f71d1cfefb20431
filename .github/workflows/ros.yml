# On a system ROS, the tests that need ros2 launch, tf2, Nav2 and rosbag2 run too.
name: ros

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distro }}
    timeout-minutes: 60
    env:
      DEBIAN_FRONTEND: noninteractive
      PIP_BREAK_SYSTEM_PACKAGES: "1"
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/dkoop_ros
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install -y python3-pip
          # The system's SciPy and OpenCV need the system's NumPy, so pip must keep that.
          python3 -m pip list --format=freeze | grep '^numpy==' > constraints.txt
          rosdep update --rosdistro "$ROS_DISTRO"
          PIP_CONSTRAINT="$PWD/constraints.txt" rosdep install --from-paths src --ignore-src -y
      - name: Build
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build
      - name: Test
        run: |
          source install/setup.bash
          colcon test --event-handlers console_direct+ --pytest-args -rs
          colcon test-result --verbose
