# Both `colcon build` and setup.py run this description.
cmake_minimum_required(VERSION 3.21)
project(dkf_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# Messages and services

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)
include(cmake/repair_wheel_targets.cmake)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

include(cmake/kernel.cmake)

# Executables

set(DKF_ROS_SHEBANG "${Python3_EXECUTABLE}" CACHE STRING "The interpreter that executables name")

function(install_executable name module function)
  set(script "${PROJECT_BINARY_DIR}/executables/${name}")
  configure_file(cmake/executable.py.in "${script}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(destination lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS "${script}" DESTINATION ${destination})
  endforeach()
endfunction()

foreach(node sensor_node sensor_group simulator player recorder markers)
  install_executable(${node} dkf_ros.ros.main ${node})
endforeach()
install_executable(dkf dkf_ros.cli.main main bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# The Python package
#
# rosidl has called ament_python_install_package() for this name, and a second call is an error.
# So the sources go beside the generated modules, and our __init__.py replaces rosidl's empty one.
# The later rule wins, and newer ament_cmake adds rosidl's in ament_package(), so ours come after it.

ament_get_python_install_dir(python_dir)
set(package_dir "${python_dir}/${PROJECT_NAME}")

file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/dkf_ros" dkf_ros/*)
# An editable pip install leaves its own generated code here, perhaps for another ROS or Python.
list(FILTER sources EXCLUDE REGEX "^(msg|srv)/|__pycache__/|\\.so$")
foreach(source IN LISTS sources)
  get_filename_component(folder "${package_dir}/${source}" DIRECTORY)
  install(FILES "dkf_ros/${source}" DESTINATION "${folder}")
endforeach()

if(kernel_modules)
  install(TARGETS ${kernel_modules} DESTINATION "${package_dir}/kernel")
endif()

# Python finds these copies without the ament index.
install(DIRECTORY config DESTINATION "${package_dir}")
install(FILES ${interfaces} DESTINATION "${package_dir}/definitions")
