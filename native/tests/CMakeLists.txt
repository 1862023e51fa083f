# The client needs a provider to talk to, so its tests are in tests/cclient.
find_package(Threads REQUIRED)
find_package(SQLite3)

function(transom_test name)
  add_executable(${name}_test ${name}_test.c)
  target_link_libraries(${name}_test PRIVATE ${ARGN})
  add_test(NAME ${name} COMMAND ${name}_test)
endfunction()

transom_test(window Transom::transom Threads::Threads)
transom_test(adopt Transom::static)
if(SQLite3_FOUND)
  transom_test(fill Transom::fill SQLite::SQLite3)
else()
  message(STATUS "The fill test is left out: it needs SQLite's header and library")
endif()
