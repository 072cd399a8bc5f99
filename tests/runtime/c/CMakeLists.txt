# The runtime's sizes and tables come from a design, so each test includes a generated controller.
find_program(ZONOTUBE_PYTHON NAMES python3 python NAMES_PER_DIR
  HINTS ENV VIRTUAL_ENV ${PROJECT_SOURCE_DIR}/.venv PATH_SUFFIXES bin
  DOC "A Python that has zonotube installed")
execute_process(COMMAND ${ZONOTUBE_PYTHON} -c "import zonotube" RESULT_VARIABLE missing ERROR_QUIET)
if(missing)
  message(FATAL_ERROR "${ZONOTUBE_PYTHON} cannot import zonotube. Run scripts/test, or name a "
    "Python that can with -DZONOTUBE_PYTHON=PATH.")
endif()
file(GLOB_RECURSE generator CONFIGURE_DEPENDS
  ${PROJECT_SOURCE_DIR}/runtime/c/* ${PROJECT_SOURCE_DIR}/codegen/*.py
  ${PROJECT_SOURCE_DIR}/codegen/*.j2)

# Any further arguments are compile definitions.
function(add_runtime_test example precision)
  set(test runtime_${example}_${precision})
  set(folder ${CMAKE_CURRENT_BINARY_DIR}/${example}_${precision})
  set(source ${folder}/src/${example}.c)
  add_custom_command(OUTPUT ${source}
    COMMAND ${ZONOTUBE_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/generate.py
      ${example} ${folder} ${precision}
    DEPENDS generate.py ${generator} VERBATIM)
  set_source_files_properties(${source} PROPERTIES HEADER_FILE_ONLY ON)
  add_executable(${test} test_runtime.c ${source})
  target_include_directories(${test} PRIVATE ${folder}/include ${folder}/src)
  target_compile_definitions(${test} PRIVATE "ZT_SOURCE=<${example}.c>" ${ARGN})
  target_link_libraries(${test} PRIVATE m)
  add_test(NAME ${test} COMMAND ${test})
endfunction()

add_runtime_test(radiator double)
add_runtime_test(weather single ZT_NO_LANES)
add_runtime_test(crescent double ZT_NO_LANES)
add_runtime_test(rover single)
add_runtime_test(rooms single ZT_NO_LANES)
add_runtime_test(pipe double)
add_runtime_test(servo single)
add_runtime_test(planned_rooms single)
