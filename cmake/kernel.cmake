# Compiles the kernel, and lists the targets in kernel_modules. Without Cython it runs uncompiled.

option(DKF_ROS_KERNEL "Compile the kernel with Cython" ON)
set(kernel_modules "")
if(NOT DKF_ROS_KERNEL)
  return()
endif()

find_package(Python3 QUIET COMPONENTS Interpreter Development.Module)
execute_process(COMMAND "${Python3_EXECUTABLE}" -m cython --version
  RESULT_VARIABLE cython_failed OUTPUT_QUIET ERROR_QUIET)
if(cython_failed OR NOT Python3_Development.Module_FOUND)
  message(WARNING "The kernel stays uncompiled, and slow: apt install cython3 python3-dev")
  return()
endif()

file(GLOB kernel_types CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/dkf_ros/kernel/*.pxd")
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/kernel")
foreach(types IN LISTS kernel_types)
  get_filename_component(name "${types}" NAME_WE)
  set(source "${PROJECT_SOURCE_DIR}/dkf_ros/kernel/${name}.py")
  set(generated "${PROJECT_BINARY_DIR}/kernel/${name}.c")
  add_custom_command(OUTPUT "${generated}" DEPENDS "${source}" ${kernel_types} VERBATIM
    COMMAND "${Python3_EXECUTABLE}" -m cython "${source}" -o "${generated}")
  Python3_add_library(kernel_${name} MODULE WITH_SOABI "${generated}")
  set_target_properties(kernel_${name} PROPERTIES OUTPUT_NAME ${name}
    LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/kernel")
  target_compile_options(kernel_${name} PRIVATE -O2 -w) # colcon sets no build type.
  list(APPEND kernel_modules kernel_${name})
endforeach()
