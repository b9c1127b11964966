// => 0
// -DUNLOCKED => 1 standard_library.cpp:29
#include <cassert>
#include <condition_variable>
#include <iostream>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

int main() {
    std::mutex lock;
    std::condition_variable filled;
    std::once_flag once;
    int count = 0;
    auto names = std::make_shared<std::map<int, std::string>>();
    std::thread filler([&, names] {
        std::call_once(once, [] { std::cout << "first\n"; });
        std::lock_guard<std::mutex> hold(lock);
        (*names)[1] = std::string(40, 'x');
        count++, filled.notify_one();
    });
    try {
        throw std::runtime_error("it is caught");
    } catch (const std::exception &) {
    }
#ifdef UNLOCKED
    assert(count < 2);
#endif
    std::unique_lock<std::mutex> hold(lock);
    filled.wait(hold, [&] { return names->count(1); });
    assert(names->at(1).size() == 40);
    hold.unlock();
    filler.join();
}
