cmake_minimum_required(VERSION 3.16)
project(notes C)

find_package(Transom REQUIRED)
add_executable(notes notes.c)
target_link_libraries(notes PRIVATE Transom::transom)
