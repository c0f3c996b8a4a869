find_package(benchmark REQUIRED)

add_executable(talweg_bench_parts parts.cpp)
target_include_directories(talweg_bench_parts PRIVATE "${PROJECT_SOURCE_DIR}/cpp/src")

# The hand-written loop is built as the library's hot loops are, once per instruction set.
add_executable(talweg_bench_executor executor.cpp)
foreach(set baseline avx2 avx512)
  if(TARGET talweg_${set})
    add_library(fused_${set} OBJECT fused.simd.cpp)
    target_link_libraries(fused_${set} PRIVATE talweg_settings)
    foreach(property COMPILE_DEFINITIONS COMPILE_OPTIONS)
      set_property(TARGET fused_${set} PROPERTY ${property}
                   $<TARGET_PROPERTY:talweg_${set},${property}>)
    endforeach()
    target_sources(talweg_bench_executor PRIVATE $<TARGET_OBJECTS:fused_${set}>)
  endif()
endforeach()

add_executable(talweg_bench_solves solves.cpp)

# Debian names NLopt's package folder after its library.
find_package(NLopt CONFIG QUIET NAMES NLopt nlopt_cxx CONFIGS NLoptConfig.cmake)
if(NLopt_FOUND)
  target_sources(talweg_bench_solves PRIVATE solves_nlopt.cpp)
  target_link_libraries(talweg_bench_solves PRIVATE ${NLOPT_LIBRARIES})
else()
  message(STATUS "NLopt was not found, and is left out of the benchmarks")
endif()

# Ceres needs the Eigen that it was built with, so it gets an executable without talweg.
find_package(Ceres CONFIG QUIET)
if(Ceres_FOUND)
  add_executable(talweg_bench_ceres solves_ceres.cpp)
  target_link_libraries(talweg_bench_ceres PRIVATE Ceres::ceres benchmark::benchmark_main)
else()
  message(STATUS "Ceres was not found, and is left out of the benchmarks")
endif()

foreach(name parts executor solves)
  target_link_libraries(talweg_bench_${name} PRIVATE talweg_settings talweg benchmark::benchmark_main)
endforeach()
