using System.Collections.Concurrent;

namespace Zbo.Bench;

/// <summary>The queries so far, with the exact ‖∇ψ‖ and ψ.</summary>
internal readonly record struct Reading(double Iterations, double Uppers, double Lowers, double Slope, double Psi);

/// <summary>A method with the steps that its search chose, and its readings on each seed.</summary>
internal sealed record Series(string Name, BilevelMethod Method, Reading[][] Seeds)
{
    public string Steps => Runs.StepsOf(Method);
}

/// <summary>Searches steps and makes runs on the experiments' instance. Each is kept, so that none is made twice.</summary>
internal sealed class Runs(Cache cache, bool isQuick)
{
    private const int Readings = 20, MostRungs = 4;

    private readonly Instance instance = new();
    private readonly long budget = isQuick ? 15_000 : 1_000_000;

    public static string StepsOf(BilevelMethod method) =>
        $"{(method as PaperMethod)?.OuterStep} | {(method as PaperMethod)?.InnerStep} | {(method as HessianMethod)?.InverseStep}";

    /// <summary>A measure's mean over the last quarter of a run.</summary>
    public static double Late(Reading[] run, Func<Reading, double> measure) => run.TakeLast(Readings / 4).Average(measure);

    public Dictionary<string, Series> All(IEnumerable<(string Name, BilevelMethod Method)> methods)
    {
        Series One((string Name, BilevelMethod Method) untuned)
        {
            var method = untuned.Method is PaperMethod paper && !isQuick ? Search(untuned.Name, paper) : untuned.Method;
            return new(untuned.Name, method, [.. Enumerable.Range(1, isQuick ? 3 : 10).Select(seed => Trace(untuned.Name, method, seed))]);
        }

        return Partitioner.Create(methods.DistinctBy(method => method.Name), EnumerablePartitionerOptions.NoBuffering).AsParallel().Select(One).ToDictionary(series => series.Name);
    }

    /// <summary>Descent on the exact gradient with Armijo's rule: ‖∇ψ‖ and ψ at each of so many iterations.</summary>
    public double[][] Floor(int iterations) => cache.Rows($"exact {iterations}", () =>
    {
        List<double[]> rows = [];
        var (x, step) = (instance.Exact.Problem.StartX.ToArray(), 1.0);
        while (rows.Count <= iterations)
        {
            var (slope, psi) = (instance.Exact.Gradient(x), instance.Exact.Psi(x));
            rows.Add([Core.Vec.norm(slope), psi]);
            for (step *= 1.25; instance.Exact.Psi(Core.Vec.addScaled(x, -step, slope)) > psi - (step * Core.Vec.dot(slope, slope) / 2);)
            {
                step /= 2;
            }

            x = Core.Vec.addScaled(x, -step, slope);
        }

        return rows;
    });

    /// <summary>The values 1, 3, 10, 30 and so on, times a power of ten.</summary>
    private static double Rung(int index) => double.Parse($"{((index & 1) == 0 ? 1 : 3)}e{index >> 1}");

    /// <summary>
    /// The same search for every method, at full length on a seed of its own: β, then γ, then α climb a ladder until
    /// both neighbours end with a higher ψ.
    /// </summary>
    private PaperMethod Search(string name, PaperMethod untuned)
    {
        PaperMethod Climb(int first, Func<double, PaperMethod> with)
        {
            var best = first;
            for (var moves = 0; moves < MostRungs; moves++)
            {
                var next = new[] { best, best - 1, best + 1 }.MinBy(rung => Late(Trace(name, with(Rung(rung)), 0), reading => reading.Psi));
                (best, moves) = (next, next == best ? MostRungs : moves);
            }

            return with(Rung(best));
        }

        var inner = Climb(-8, step => untuned with { InnerStep = step });
        var inverse = inner is HessianMethod hessian ? Climb(-14, step => hessian with { InverseStep = step }) : inner;
        return Climb(-5, step => inverse with { OuterStep = step });
    }

    /// <summary>Evenly spaced readings of one run. One that diverges keeps its last answer.</summary>
    private Reading[] Trace(string name, BilevelMethod method, int seed)
    {
        var rows = cache.Rows($"{name} {StepsOf(method)} {budget} {seed}", () =>
        {
            long uppers = 0, lowers = 0;
            var problem = instance.Exact.Problem.WithCosts(
                (x, y, s) => { uppers++; return instance.Upper(x, y, s); },
                (x, y, s) => { lowers++; return instance.Lower(x, y, s); });
            List<double[]> found = [];

            // The paper counts a query for each of a sample's rows.
            double[] Read(int iteration, IReadOnlyList<double> x) =>
                [iteration, Instance.RowsPerSample * uppers, Instance.RowsPerSample * lowers, Core.Vec.norm(instance.Exact.Gradient(x)), instance.Exact.Psi(x)];
            void See(SolveProgress now)
            {
                while (found.Count < Readings && now.Evaluations >= budget * found.Count / Readings)
                {
                    found.Add(Read(now.Iteration, now.X));
                }
            }

            var result = Bilevel.Solve(problem, new SolveOptions { Method = method, Seed = seed, MaxEvaluations = budget, OnProgress = See });
            return [.. found, .. Enumerable.Repeat(Read(result.Iterations, result.X), Readings + 1 - found.Count)];
        });
        return [.. rows.Select(row => new Reading(row[0], row[1], row[2], row[3], row[4]))];
    }
}
