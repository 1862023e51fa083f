cmake_minimum_required(VERSION 3.16)
project(outside C CXX)

find_package(Transom 0.1 REQUIRED)
find_package(SQLite3 REQUIRED)
configure_file(main.c main.cc COPYONLY)

add_executable(in_c main.c)
target_link_libraries(in_c PRIVATE Transom::fill SQLite::SQLite3)
add_executable(in_cxx ${PROJECT_BINARY_DIR}/main.cc)
target_link_libraries(in_cxx PRIVATE Transom::transom Transom::fill SQLite::SQLite3)
