set(wire ${PROJECT_SOURCE_DIR}/hil/link/c)
add_executable(fuzz_link fuzz_link.c ${wire}/zt_frame.c ${wire}/zt_link.c)
target_include_directories(fuzz_link PRIVATE ${wire})
add_test(NAME fuzz_link COMMAND fuzz_link 1200 1)
