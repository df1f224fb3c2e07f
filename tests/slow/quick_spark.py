"""Settings under which Spark ends a job on a tiny graph sooner."""

import sys

# A short-lived JVM does better without the optimising compiler, the verifier and a concurrent
# collector. Turning the first off also shrinks the code cache to 48 MB, which is little for Spark.
QUICK_JAVA = (
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+NeverActAsServerClassMachine"
    " -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)
if sys.platform == "linux":
    QUICK_JAVA += " -XX:+UseTransparentHugePages"

# Compiling a query takes far longer than running it. The tests on clusters, and those of
# failures and of intake, keep Spark's generated code.
QUICK_QUERIES = {
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.constraintPropagation.enabled": "false",
}
