/* The queue locks' names are used for something that keeps no thread out.
 * expect: untouched */
#include <pthread.h>
#include <stdio.h>

struct booking { pthread_mutex_t guard; int holds; } booking;

void ticket_lock(struct booking *b) {
    pthread_mutex_lock(&b->guard);
    printf("%d holds\n", ++b->holds);
    pthread_mutex_unlock(&b->guard);
}
void ticket_unlock(struct booking *b) { b->holds = 0; }

int main(void) {
    ticket_lock(&booking), ticket_lock(&booking);
    return booking.holds != 2;
}
