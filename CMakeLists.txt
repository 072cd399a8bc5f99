# The C runtime and its tests, under AddressSanitizer and UndefinedBehaviorSanitizer:
#   cmake -S . -B build && cmake --build build && ctest --test-dir build
# A generated controller has a CMakeLists.txt of its own, and does not need this one.
cmake_minimum_required(VERSION 3.18)
project(zonotube LANGUAGES C)

option(ZONOTUBE_SANITIZE "Build with ASan and UBSan" ON)

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
add_compile_options(-g -O1 -Wall -Wextra -Wpedantic -Wshadow -Wdouble-promotion -Werror)
if(ZONOTUBE_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_compile_options(${sanitizers} -fno-omit-frame-pointer)
  add_link_options(${sanitizers})
endif()

enable_testing()
add_subdirectory(tests/runtime/c)
add_subdirectory(tests/hil/c)
