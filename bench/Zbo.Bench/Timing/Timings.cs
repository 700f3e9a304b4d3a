using BenchmarkDotNet.Columns;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Diagnosers;
using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Exporters;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using Perfolizer.Horology;

namespace Zbo.Bench;

/// <summary>The solver's own cost. Every class has its baseline in the same run.</summary>
internal static class Timings
{
    /// <summary>Runs the classes whose names contain <paramref name="filter"/>, and gives each time over its baseline's.</summary>
    public static IEnumerable<string> Table(string filter)
    {
        // In this process, since a generated project would not get its packages from Paket.
        var job = Job.Default.WithToolchain(InProcessEmitToolchain.Instance).WithWarmupCount(6).WithIterationCount(10).WithIterationTime(TimeInterval.FromMilliseconds(200));

        // Those that wait take seconds each, and hardly vary.
        var waiting = job.WithStrategy(RunStrategy.Monitoring).WithWarmupCount(0).WithIterationCount(2);
        List<string> rows =
        [
            .. from type in typeof(Timings).Assembly.GetExportedTypes()
               where type.Name.Contains(filter)
               from row in Rows(type, type == typeof(WaitingObjective) ? waiting : job)
               select row,
        ];
        return rows.Prepend("| Benchmark | Case | Variant | Baseline | Time over the baseline's |\n|---|---|---|---|--:|");
    }

    private static IEnumerable<string> Rows(Type type, Job job)
    {
        var config = ManualConfig.CreateEmpty()
            .AddJob(job)
            .AddDiagnoser(MemoryDiagnoser.Default)
            .AddColumnProvider(DefaultColumnProviders.Instance)
            .AddExporter(MarkdownExporter.GitHub)
            .AddLogger(ConsoleLogger.Default)
            .WithArtifactsPath(Path.Combine("artifacts", "bench"));
        var summary = BenchmarkRunner.Run(type, config);
        return
            from report in summary.Reports
            let baseline = summary.GetBaseline(summary.GetLogicalGroupKey(report.BenchmarkCase))
            where baseline is not null && baseline != report.BenchmarkCase
            let ratio = report.ResultStatistics!.Mean / summary[baseline]!.ResultStatistics!.Mean
            select $"| {type.Name} | {report.BenchmarkCase.Parameters.PrintInfo.Replace("&", ", ")} | {report.BenchmarkCase.Descriptor.WorkloadMethod.Name} | {baseline.Descriptor.WorkloadMethod.Name} | {ratio:G2} |";
    }
}
