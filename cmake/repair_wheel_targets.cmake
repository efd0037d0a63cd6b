# The ROS 2 wheels' message targets name the Python and NumPy include folders of the machine that
# built them, and CMake refuses folders that do not exist. rosidl adds this machine's own, so the
# missing ones can go.

get_directory_property(message_targets IMPORTED_TARGETS)
list(FILTER message_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS message_targets)
  get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  foreach(folder IN LISTS folders)
    if(IS_ABSOLUTE "${folder}" AND NOT EXISTS "${folder}")
      list(REMOVE_ITEM folders "${folder}")
    endif()
  endforeach()
  set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
endforeach()
