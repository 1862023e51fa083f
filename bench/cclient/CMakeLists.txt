cmake_minimum_required(VERSION 3.16)
project(BenchClient LANGUAGES C)

add_subdirectory(../.. transom EXCLUDE_FROM_ALL)
add_executable(client client.c)
target_compile_options(client PRIVATE -Wall -Wextra)
target_link_libraries(client PRIVATE Transom::transom)
