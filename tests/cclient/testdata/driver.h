#ifndef DRIVER_H
#define DRIVER_H

#include "../../../native/tests/check.h"

extern transom_client *client;

/* Runs the checks of that name, and reports whether there are any. */
bool run_scenario(const char *name);
void recorded_messages(void);

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define LIST(...) transom_list((transom_value[]){__VA_ARGS__}, COUNT(((transom_value[]){__VA_ARGS__})))
#define MAP(...) transom_map((transom_entry[]){__VA_ARGS__}, COUNT(((transom_entry[]){__VA_ARGS__})))
#define EQUAL(a, b) CHECK(strcmp(a, b) == 0)

#endif
