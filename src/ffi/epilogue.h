#ifdef __cplusplus
}
#endif

#ifdef __clang__
#pragma clang diagnostic pop
#endif

/* The textbook initialises both barriers through one name. What follows lets mylib_init_barrier
 * and mylib_barrier_destroy take a logarithmic barrier as well, and no other type. */
#ifdef __cplusplus
extern "C++" {
template <typename Node, typename Result> struct mylib_if_node_;
template <typename Result> struct mylib_if_node_<mylib_barrier_node, Result> { typedef Result type; };
template <size_t N, typename Result> struct mylib_if_node_<mylib_barrier_node[N], Result> { typedef Result type; };

template <typename Node> inline typename mylib_if_node_<Node, void>::type mylib_init_barrier(Node *b) {
    mylib_init_barrier(reinterpret_cast<mylib_barrier_t *>(b));
}
template <typename Node> inline typename mylib_if_node_<Node, void>::type mylib_barrier_destroy(Node *b) {
    mylib_barrier_destroy(reinterpret_cast<mylib_barrier_t *>(b));
}
}
#else
#ifdef __GNUC__
#define MYLIB_HAS_TYPE_(b, type) __builtin_types_compatible_p(__typeof__(((void)0, (b))), type)
#define MYLIB_EITHER_BARRIER_(b)                                                                  \
    __builtin_choose_expr(MYLIB_HAS_TYPE_(b, struct mylib_barrier_node *) ||                      \
                              MYLIB_HAS_TYPE_(b, struct mylib_barrier_node (*)[]),                \
                          (mylib_barrier_t *)(void *)(b), (b))
#else
#define MYLIB_EITHER_BARRIER_(b) ((mylib_barrier_t *)(void *)(b))
#endif
#define mylib_init_barrier(b) mylib_init_barrier(MYLIB_EITHER_BARRIER_(b))
#define mylib_barrier_destroy(b) mylib_barrier_destroy(MYLIB_EITHER_BARRIER_(b))
#endif

#endif /* MYLIB_H */
