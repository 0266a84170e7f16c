// Prints the words on stdin in lower case, one on each line.
#include <ctype.h>
#include <stdio.h>

int main(void) {
    int in_word = 0, c;
    do {
        c = getchar();
        if (isalpha(c)) putchar(tolower(c));
        else if (in_word) putchar('\n');
        in_word = isalpha(c);
    } while (c != EOF);
    return 0;
}
