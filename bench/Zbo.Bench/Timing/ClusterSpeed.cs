using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using Zbo.Cluster;
using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>Worker processes on loopback with an objective that waits 50 ms, and how far each method's batches can spread.</summary>
internal static class ClusterSpeed
{
    private static readonly BilevelProblem Problem = WaitingObjective.Waiting(128, TimeSpan.FromMilliseconds(50));

    public static IEnumerable<string> Table()
    {
        int[] slots = [8, 32, 128, 1024];
        yield return $"| Method | Evaluations | Batches | {string.Join(" | ", slots.Select(count => $"{count} slots"))} | Limit |\n|---|--:|--:|--:|--:|--:|--:|--:|";
        var smooth = new BilevelProblem(Cheap.Upper, Cheap.Lower, new double[128], new double[128]);
        (string, BilevelProblem, BilevelMethod)[] runs =
        [
            ("Auto, no noise, 128 + 128", smooth, new AutoMethod()),
            ("Auto, seeded noise, 10 + 10", Synthetic.Curved(10, 10, 10, 1).WithSeededNoise(0.5).Problem, new AutoMethod()),
            ("Auto, random directions, 8192 + 128", HyperRepresentation.OnDigits(1).Problem, new AutoMethod()),
            ("Penalty, t = 64, s = 100", smooth, Cheap.Penalty(100)),
            ("Hessian, t = 64, s = 100, T = 256", smooth, Listing.Hessian with { OuterStep = 1e-4, InnerStep = 1e-3, InverseStep = 1e-7 }),
        ];
        foreach (var (name, problem, method) in runs)
        {
            var sizes = BatchSizes(problem, method);
            var gains = slots.Select(count => $"{sizes.Sum() / sizes.Sum(size => Math.Ceiling(size / count)):F1}");
            yield return $"| {name} | {sizes.Sum():N0} | {sizes.Count:N0} | {string.Join(" | ", gains)} | {sizes.Average():F0} |";
        }

        yield return $"\nWith an objective that waits 50 ms, four worker processes of 8 slots are {Seconds(1) / Seconds(4):F1}x as fast as one, over Auto's first 5,000 evaluations at n = m = 128.";
    }

    public static void Work(string address) => ClusterWorker.RunAsync(Problem, new ClusterSettings(address) { Patience = TimeSpan.FromMinutes(1) }, 8).GetAwaiter().GetResult();

    private static List<double> BatchSizes(BilevelProblem problem, BilevelMethod method)
    {
        List<double> sizes = [];
        using var session = new BilevelSession(problem, new SolveOptions { Method = method, MaxEvaluations = 100_000 });
        while (session.Ask() is { Count: > 0 } points)
        {
            sizes.Add(points.Count);
            session.Tell([.. points.Select(point => problem.ReplyAsync(point).Result[0])]);
        }

        return sizes;
    }

    private static double Seconds(int workers)
    {
        var address = FreeAddress();
        var cluster = ClusterEvaluator.ListenAsync(Problem, new ClusterSettings(address)).GetAwaiter().GetResult();
        List<Process> processes = [.. Enumerable.Range(0, workers).Select(_ => Processes.Start(Processes.Bench("cluster-worker", address)))];
        try
        {
            if (!SpinWait.SpinUntil(() => cluster.Workers.Count == workers, TimeSpan.FromMinutes(1)))
            {
                throw new TimeoutException("The workers did not join.");
            }

            var started = Stopwatch.GetTimestamp();
            Bilevel.Solve(Problem, new SolveOptions { Evaluator = cluster, MaxEvaluations = 5000 });
            return Stopwatch.GetElapsedTime(started).TotalSeconds;
        }
        finally
        {
            cluster.DisposeAsync().AsTask().GetAwaiter().GetResult();
            processes.ForEach(process => process.WaitForExit());
        }
    }

    private static string FreeAddress()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return listener.LocalEndpoint.ToString()!;
    }
}
