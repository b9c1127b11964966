<?xml version="1.0" encoding="UTF-8"?>
<testsuites><testsuite name="cache-verify" tests="9" failures="2" errors="2" skipped="1" time="9.875">
<properties><property name="settings" value="cache-verify, budget quick, seed 7, shard 1/1"></property><property name="host" value="aarch64, Linux 6.12.0, back end rseq and signal, emulated (no evidence about reordering)"></property></properties>
<testcase classname="loom" name="fill-vs-read" time="0.250"><system-out>1840 executions complete
hits 920</system-out></testcase>
<testcase classname="loom" name="two-fills" time="4.000"><system-out>52113 executions bounded: 3 preemptions</system-out></testcase>
<testcase classname="loom" name="grow-vs-read" time="0.125"><failure type="in-bounds" message="The reader probed slot 6 of a table of 4.">in-bounds: The reader probed slot 6 of a table of 4.

   writer      reader
1  publish-buckets store table 2                                    writer.rs:40
2  publish-mask store 7                                             writer.rs:41
3  |           read-mask load 7                                     reader.rs:12
4  |           read-buckets load table 1 &lt;- STALE                   reader.rs:13

Repeat it: cache-verify replay abc</failure><system-out>12 executions</system-out></testcase>
<testcase classname="stress" name="churn (rseq)" time="1.500"><system-out>48390211 executions sampled
frees 4,100, hits 40.0M</system-out></testcase>
<testcase classname="stress" name="churn (signal)" time="1.500"><error type="inconclusive" message="counted no frees"></error><system-out>900 executions

counted no frees</system-out></testcase>
<testcase classname="litmus" name="publication (aarch64/auto)" time="0.000"><skipped message="run ci/get-herd7 to get herd7"></skipped><system-out>0 executions

run ci/get-herd7 to get herd7</system-out></testcase>
<testcase classname="shuttle" name="wipe-in-place" time="0.500"><system-out>31 executions sampled</system-out></testcase>
<testcase classname="loom" name="never-free" time="2.000"><failure message="no engine caught it"></failure><system-out>400 executions

no engine caught it</system-out></testcase>
<testcase classname="report" name="shard 2/2 of cache-stress on x86_64/auto"><error type="inconclusive" message="shard 2/2 of cache-stress on x86_64/auto"></error></testcase>
</testsuite></testsuites>
