cmake_minimum_required(VERSION 3.10)
project(user C)

find_package(mylib ${WANTED} REQUIRED)
# A second look, as a subproject would take.
find_package(mylib REQUIRED)

add_executable(with_shared ../user.c)
target_link_libraries(with_shared PRIVATE mylib::mylib)
add_executable(with_static ../user.c)
target_link_libraries(with_static PRIVATE mylib::static)
