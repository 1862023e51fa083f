/* Shows whether the sanitizers work here. */
int main(void) { return 0; }
