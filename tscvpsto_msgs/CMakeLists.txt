cmake_minimum_required(VERSION 3.12)
project(tscvpsto_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(trajectory_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/LoadLogs.action
  action/LoadPile.action
  action/MoveToJoints.action
  action/PlanToPose.action
  msg/Area.msg
  msg/ContactWindow.msg
  msg/DistanceField.msg
  msg/GrappleStatus.msg
  msg/KeepOut.msg
  msg/KeepOutBox.msg
  msg/KeepOutCapsule.msg
  msg/LoadEstimate.msg
  msg/LoadHang.msg
  msg/LogJob.msg
  msg/Payload.msg
  msg/Returns.msg
  msg/SensorStatus.msg
  msg/TrackerStatus.msg
  msg/ValveFigures.msg
  msg/ValveStatus.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs trajectory_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
