/* Read before each file that Clang compiles. Its hook does not say that a compare-and-swap is weak,
 * and it takes any that read the expected value for a success. */
#ifdef __cplusplus
extern "C" void mcache_model_before_swap(int is_weak) throw();
extern "C" bool mcache_model_after_swap(bool is_equal) throw();
#else
void mcache_model_before_swap(int is_weak);
_Bool mcache_model_after_swap(_Bool is_equal);
#endif

#define MCACHE_MODEL_SWAP(is_weak, ...) \
    (mcache_model_before_swap(is_weak), mcache_model_after_swap(__VA_ARGS__))
#define __c11_atomic_compare_exchange_weak(...) \
    MCACHE_MODEL_SWAP(1, __c11_atomic_compare_exchange_weak(__VA_ARGS__))
#define __atomic_compare_exchange_n(place, expected, desired, is_weak, ...) \
    MCACHE_MODEL_SWAP(is_weak, __atomic_compare_exchange_n(place, expected, desired, is_weak, __VA_ARGS__))
