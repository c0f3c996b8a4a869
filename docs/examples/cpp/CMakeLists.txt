cmake_minimum_required(VERSION 3.21)
project(valley LANGUAGES CXX)

find_package(talweg 0.1 REQUIRED)
add_executable(valley valley.cpp)
target_link_libraries(valley PRIVATE talweg::talweg)
