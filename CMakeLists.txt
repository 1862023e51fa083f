# Builds libtransom and libtransom_fill. It needs no Go and no SQLite.
cmake_minimum_required(VERSION 3.16)

file(STRINGS native/include/transom.h version REGEX "^#define TRANSOM_VERSION ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(Transom VERSION ${version} LANGUAGES C)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(TRANSOM_TESTS "Build the C tests" ${top_level})
option(TRANSOM_WERROR "Treat warnings as errors" OFF)
option(TRANSOM_SANITIZE "Build with ASan and UBSan" OFF)

if(top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE RelWithDebInfo)
endif()
set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64)
add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes)
if(TRANSOM_WERROR)
  add_compile_options(-Werror)
endif()
if(TRANSOM_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB sources CONFIGURE_DEPENDS native/*.c native/client/*.c)
add_library(transom_objects OBJECT ${sources})
target_compile_options(transom_objects PRIVATE -fno-semantic-interposition)

add_library(transom SHARED $<TARGET_OBJECTS:transom_objects>)
set_target_properties(transom PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_link_options(transom PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/native/cmake/exports.map")

add_library(transom_static STATIC $<TARGET_OBJECTS:transom_objects>)
set_target_properties(transom_static PROPERTIES OUTPUT_NAME transom EXPORT_NAME static)

# Static, so that its calls go to the SQLite of whoever links it. Its private
# names are moved under the library's prefix, and apart from libtransom's.
add_library(transom_fill STATIC native/libfill/transom_fill.c native/fill/fill.c native/report.c)
set_target_properties(transom_fill PROPERTIES EXPORT_NAME fill)
target_compile_definitions(transom_fill PRIVATE
  tf_fill=transom__fill_rows tf_row_need=transom__fill_need tf_bind_row=transom__fill_bind
  transom__report=transom__fill_report)
target_link_libraries(transom_fill PUBLIC transom)

foreach(library transom transom_static)
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/native/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()
add_library(Transom::transom ALIAS transom)
add_library(Transom::static ALIAS transom_static)
add_library(Transom::fill ALIAS transom_fill)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Transom)
install(TARGETS transom transom_static transom_fill EXPORT Transom)
install(DIRECTORY native/include/ TYPE INCLUDE)
install(EXPORT Transom NAMESPACE Transom:: FILE TransomConfig.cmake DESTINATION ${package_dir})
write_basic_package_version_file(TransomConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/TransomConfigVersion.cmake DESTINATION ${package_dir})

# The pkg-config files find the prefix from where they lie, since
# `cmake --install --prefix` may choose it after they are written.
file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
foreach(name transom transom-fill)
  configure_file(native/cmake/${name}.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endforeach()

if(TRANSOM_TESTS)
  enable_testing()
  add_subdirectory(native/tests)
endif()
