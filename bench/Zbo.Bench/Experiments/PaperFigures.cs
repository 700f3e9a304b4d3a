using Zbo.Problems;
using Zbo.Reports;

namespace Zbo.Bench;

/// <summary>The paper's five figures: hyper-representation on the digits, at its sizes and radii.</summary>
internal sealed class PaperFigures(Cache cache, bool isQuick)
{
    // The paper counts a query for each of a sample's five rows.
    private const int RowsPerSample = 5;
    private const int Upper = 0, Lower = 1, Slope = 2, Psi = 3;

    private static readonly double[] OuterSteps = [1e-3, 3e-3, 1e-2, 3e-2, 1e-1];
    private static readonly double[] InnerSteps = [2e-4, 6e-4, 2e-3];
    private static readonly double[] InverseSteps = [1e-7, 1e-6, 1e-5];

    private readonly ReadyProblem ready = HyperRepresentation.OnDigits(1);
    private readonly long budget = isQuick ? 15_000 : 100_000;
    private readonly int runs = isQuick ? 2 : 10;
    private readonly Dictionary<string, double[][][]> results = [];

    public void Draw(Action<string, Plot> save)
    {
        Console.WriteLine("| Method | α | β | γ | ‖∇ψ‖: mean | least | most | ψ: mean | Queries to F | Queries to G |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
        var zdsbaf = ("ZDSBAF", Hessian(64, 1, 1000).Method);
        (string Name, BilevelMethod Method) auto = ("Auto", new AutoMethod());
        (string Name, string Title, (string Name, BilevelMethod Method)[] Methods)[] figures =
        [
            ("figure1", "Algorithm 2 against ZDSBAF", [Hessian(512, 100, 1000), zdsbaf, auto]),
            ("figure2", "The inner length", [Hessian(64, 100, 1000), Hessian(128, 100, 1000), Hessian(256, 100, 1000), zdsbaf]),
            ("figure3", "The batch size", [Hessian(512, 1, 1000), Hessian(512, 10, 1000), Hessian(512, 100, 1000)]),
            ("figure4", "Algorithm 2 against Algorithm 3", [Hessian(512, 100, 1000), Hessian(64, 100, 1000), Penalty(512), Penalty(64), auto]),
            ("figure5", "Falling T", [Hessian(512, 100, 1000), Hessian(512, 100, 100), Hessian(512, 100, 10), Penalty(512)]),
        ];
        foreach (var (name, title, methods) in figures)
        {
            foreach (var (level, column) in new[] { ("F", Upper), ("G", Lower) })
            {
                save($"{name}-{level}", new Plot(title, $"queries to {level}", "‖∇ψ‖", [.. methods.Select(method => Band(method.Name, Runs(method.Name, method.Method), column))]));
            }
        }
    }

    private static (string Name, BilevelMethod Method) Hessian(int t, int s, int inverse) => (
        $"Alg. 2, t={t}, s={s}, T={inverse}",
        new HessianMethod { InnerIterations = t, BatchSize = s, InverseIterations = inverse, LowerRadiusX = 1e-5, LowerRadiusY = 1e-5, Answer = AnswerKind.Last });

    private static (string Name, BilevelMethod Method) Penalty(int t) => ($"Alg. 3, t={t}, s=100", new PenaltyMethod { InnerIterations = t, Answer = AnswerKind.Last });

    private static Curve Band(string name, double[][][] all, int column)
    {
        double[] Across(int field, Func<IEnumerable<double>, double> pool) => [.. Enumerable.Range(0, all.Min(run => run.Length)).Select(i => pool(all.Select(run => run[i][field])))];
        return new(name, Across(column, Enumerable.Average), Across(Slope, Enumerable.Average)) { Low = Across(Slope, Enumerable.Min), High = Across(Slope, Enumerable.Max) };
    }

    private double[][][] Runs(string name, BilevelMethod untuned)
    {
        if (!results.TryGetValue(name, out var all))
        {
            var method = untuned is PaperMethod paper ? Search(name, paper) : untuned;
            results[name] = all = [.. Enumerable.Range(1, runs).AsParallel().AsOrdered().Select(seed => Trace(name, method, seed, isQuick ? 4 : 20))];
            double[] ends = [.. all.Select(run => run[^1][Slope])];
            Console.WriteLine($"| {name} | {Steps(method)} | {ends.Average():F3} | {ends.Min():F3} | {ends.Max():F3} | {all.Average(run => run[^1][Psi]):F4} | {all[0][^1][Upper]:N0} | {all[0][^1][Lower]:N0} |");
        }

        return all;
    }

    private static string Steps(BilevelMethod method) => $"{(method as PaperMethod)?.OuterStep} | {(method as PaperMethod)?.InnerStep} | {(method as HessianMethod)?.InverseStep}";

    /// <summary>The same search for every method, on a seed of its own: α, then β, then γ, each for the lowest final ψ.</summary>
    private PaperMethod Search(string name, PaperMethod untuned)
    {
        PaperMethod Best(IEnumerable<PaperMethod> candidates) =>
            candidates.AsParallel().AsOrdered().Select(method => (method, Trace(name, method, 0, 1)[^1][Psi])).ToList().MinBy(run => run.Item2).method;
        var start = untuned is HessianMethod hessian ? hessian with { InverseStep = InverseSteps[1] } : untuned;
        var outer = Best(OuterSteps.Where((_, i) => !isQuick || i % 2 == 1).Select(step => start with { OuterStep = step, InnerStep = InnerSteps[1] }));
        var inner = isQuick ? outer : Best(InnerSteps.Select(step => outer with { InnerStep = step }));
        return inner is HessianMethod tuned && !isQuick ? Best(InverseSteps.Select(step => tuned with { InverseStep = step })) : inner;
    }

    /// <summary>The queries so far with the exact ‖∇ψ‖ and ψ, at evenly spaced points of one run.</summary>
    private double[][] Trace(string name, BilevelMethod method, int seed, int points) => cache.Rows($"{name} {Steps(method)} {budget} {seed}", () =>
    {
        long uppers = 0, lowers = 0;
        var problem = new BilevelProblem(
            (x, y, s) => { uppers++; return ready.Problem.Upper!(x, y, s); },
            (x, y, s) => { lowers++; return ready.Problem.Lower!(x, y, s); },
            ready.Problem.StartX,
            ready.Problem.StartY);
        List<double[]> rows = [];
        void Record(IReadOnlyList<double> x) => rows.Add([RowsPerSample * uppers, RowsPerSample * lowers, Core.Vec.norm(ready.Gradient(x)), ready.Psi(x)]);
        void See(SolveProgress now)
        {
            if (rows.Count < points && now.Evaluations >= budget * rows.Count / points)
            {
                Record(now.X);
            }
        }

        Record(Bilevel.Solve(problem, new SolveOptions { Method = method, Seed = seed, MaxEvaluations = budget, Progress = new Watcher(See) }).X);
        return rows;
    });
}
