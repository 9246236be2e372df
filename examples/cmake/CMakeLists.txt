# The C example, built by CMake.
#
#   cmake -B build -DCMAKE_PREFIX_PATH=<petscfmm's PREFIX> && cmake --build build && build/poisson
cmake_minimum_required(VERSION 3.13)
project(poisson C)

find_package(MPI REQUIRED COMPONENTS C)
find_package(PkgConfig REQUIRED)
pkg_check_modules(PETSCFMM REQUIRED IMPORTED_TARGET petscfmm)

add_executable(poisson ../c/poisson.c)
target_link_libraries(poisson PRIVATE PkgConfig::PETSCFMM MPI::MPI_C)
