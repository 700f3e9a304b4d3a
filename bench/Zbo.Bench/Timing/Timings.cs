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
    public static void Run(string[] arguments)
    {
        // In this process, since a generated project would not get its packages from Paket.
        var job = Job.Default.WithToolchain(InProcessEmitToolchain.Instance).WithWarmupCount(6).WithIterationCount(10).WithIterationTime(TimeInterval.FromMilliseconds(200));
        Run(arguments, job, type => type != typeof(WaitingObjective));

        // These take seconds each, and waiting hardly varies.
        Run(arguments, job.WithStrategy(RunStrategy.Monitoring).WithWarmupCount(0).WithIterationCount(2), type => type == typeof(WaitingObjective));
    }

    private static void Run(string[] arguments, Job job, Func<Type, bool> isChosen)
    {
        var config = ManualConfig.CreateEmpty()
            .AddJob(job)
            .AddDiagnoser(MemoryDiagnoser.Default)
            .AddColumnProvider(DefaultColumnProviders.Instance)
            .AddExporter(MarkdownExporter.GitHub)
            .AddLogger(ConsoleLogger.Default)
            .WithArtifactsPath(Path.Combine("artifacts", "bench"));
        foreach (var type in typeof(Timings).Assembly.GetExportedTypes().Where(type => isChosen(type) && type.Name.Contains(arguments.LastOrDefault() ?? "")))
        {
            BenchmarkRunner.Run(type, config);
        }
    }
}
