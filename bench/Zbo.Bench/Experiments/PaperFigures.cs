using Zbo.Reports;
using Named = (string Name, Zbo.BilevelMethod Method);

namespace Zbo.Bench;

/// <summary>The paper's five figures, and a paired test of what it reads from each.</summary>
internal sealed class PaperFigures(Runs runs)
{
    private static readonly Named Zdsbaf = ("ZDSBAF", Hessian(64, 1, 1000).Method);

    private static readonly (string Title, Named[] Methods)[] Figures =
    [
        ("Algorithm 2 against ZDSBAF", [Hessian(512, 100, 1000), Zdsbaf]),
        ("The inner length", [Hessian(64, 100, 1000), Hessian(128, 100, 1000), Hessian(256, 100, 1000), Zdsbaf]),
        ("The batch size", [Hessian(512, 1, 1000), Hessian(512, 10, 1000), Hessian(512, 100, 1000)]),
        ("Algorithm 2 against Algorithm 3", [Hessian(512, 100, 1000), Hessian(64, 100, 1000), Penalty(512), Penalty(64)]),
        ("Falling T", [Hessian(512, 100, 1000), Hessian(512, 100, 100), Hessian(512, 100, 10), Penalty(512)]),
    ];

    public void Draw(Action<string, Plot> save)
    {
        var methods = Figures.SelectMany(figure => figure.Methods).DistinctBy(method => method.Name).ToList();
        var all = runs.All(methods);
        var floor = runs.Floor((int)all.Values.Max(series => series.Seeds.Max(run => run[^1].Iterations)));
        PrintEnds([.. methods.Select(method => all[method.Name])], floor);
        PrintFindings(method => all[method.Name]);
        foreach (var (index, (title, shown)) in Figures.Index())
        {
            var series = shown.Select(method => all[method.Name]).ToList();
            var quickest = series.SelectMany(one => one.Seeds).MaxBy(run => run[^1].Iterations)!;
            foreach (var (level, queries) in new (string, Func<Reading, double>)[] { ("F", reading => reading.Uppers), ("G", reading => reading.Lowers) })
            {
                foreach (var (column, (suffix, label, measure)) in new (string, string, Func<Reading, double>)[] { ("", "‖∇ψ‖", reading => reading.Slope), ("-psi", "ψ", reading => reading.Psi) }.Index())
                {
                    var exact = new Curve("exact gradients", [.. quickest.Select(queries)], [.. quickest.Select(reading => floor[(int)reading.Iterations][column])]);
                    save($"figure{index + 1}-{level}{suffix}", new Plot(title, $"queries to {level}", label, [.. series.Select(one => Band(one, queries, measure)), exact]));
                }
            }
        }
    }

    // The steps are where the search starts.
    private static Named Hessian(int t, int s, int inverse) => (
        $"Alg. 2, t={t}, s={s}, T={inverse}",
        Listing.Hessian with
        {
            InnerIterations = t,
            BatchSize = s,
            InverseIterations = inverse,
            LowerRadiusX = 1e-5,
            LowerRadiusY = 1e-5,
            Answer = AnswerKind.Last,
            OuterStep = 3e-3,
            InnerStep = 1e-4,
            InverseStep = 1e-7,
        });

    private static Named Penalty(int t) =>
        ($"Alg. 3, t={t}, s=100", Listing.Penalty with { InnerIterations = t, Answer = AnswerKind.Last, OuterStep = 3e-3, InnerStep = 1e-4 });

    private static Curve Band(Series series, Func<Reading, double> queries, Func<Reading, double> measure)
    {
        double[] Across(Func<Reading, double> field, Func<IEnumerable<double>, double> pool) =>
            [.. series.Seeds[0].Select((_, i) => pool(series.Seeds.Select(run => field(run[i]))))];
        return new(series.Name, Across(queries, Enumerable.Max), Across(measure, Enumerable.Average)) { Low = Across(measure, Enumerable.Min), High = Across(measure, Enumerable.Max) };
    }

    private static double Slope(Reading[] run) => Runs.Late(run, reading => reading.Slope);

    private static double Psi(Reading[] run) => Runs.Late(run, reading => reading.Psi);

    /// <summary>The root mean square of the change in ‖∇ψ‖ from one reading to the next.</summary>
    private static double Jitter(Reading[] run) => Math.Sqrt(run.Zip(run.Skip(1), (a, b) => Math.Pow(a.Slope - b.Slope, 2)).Average());

    private static void PrintEnds(Series[] all, double[][] floor)
    {
        Console.WriteLine($"At the start ‖∇ψ‖ is {floor[0][0]:F3} and ψ {floor[0][1]:F4}.\n");
        Console.WriteLine("| Method | α | β | γ | Iterations | ‖∇ψ‖: mean | least | most | ψ: mean | ψ by exact gradients |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
        foreach (var series in all)
        {
            var iterations = (int)series.Seeds.Max(run => run[^1].Iterations);
            Console.WriteLine($"| {series.Name} | {series.Steps} | {iterations} | {series.Seeds.Average(Slope):F3} | {series.Seeds.Min(Slope):F3} | {series.Seeds.Max(Slope):F3} | "
                + $"{series.Seeds.Average(Psi):F4} | {floor[iterations][1]:F4} |");
        }
    }

    private static void PrintFindings(Func<Named, Series> of)
    {
        Console.WriteLine("\n| Figure | The paper finds | Ratio of ‖∇ψ‖ | Verdict | Ratio of ψ | Verdict |\n|---|---|--:|---|--:|---|");
        void Row(int figure, string finding, Named first, Named second, Func<PairedTest, string> verdict, params Func<Reading[], double>[] measures) =>
            Console.WriteLine($"| {figure} | {finding} | {string.Join(" | ", measures.Select(measure => PairedTest.Of(of(first), of(second), measure)).Select(test => $"{test} | {verdict(test)}"))} |{(measures.Length == 1 ? " | |" : "")}");
        Row(1, "Algorithm 2 ends below ZDSBAF", Hessian(512, 100, 1000), Zdsbaf, test => test.IsLower, Slope, Psi);
        Row(2, "t = 256 ends below t = 64", Hessian(256, 100, 1000), Hessian(64, 100, 1000), test => test.IsLower, Slope, Psi);
        Row(3, "s = 100 ends level with s = 10", Hessian(512, 100, 1000), Hessian(512, 10, 1000), test => test.IsLevel, Slope, Psi);
        Row(3, "s = 100 jitters less than s = 10", Hessian(512, 100, 1000), Hessian(512, 10, 1000), test => test.IsLower, Jitter);
        Row(4, "Algorithm 3 at t = 64 ends level with t = 512", Penalty(64), Penalty(512), test => test.IsLevel, Slope, Psi);
        Row(5, "Algorithm 2 at T = 10 ends below Algorithm 3", Hessian(512, 100, 10), Penalty(512), test => test.IsLower, Slope, Psi);

        // Algorithm 3 asks F more often, so here both runs are read up to the queries to F that the thriftier makes.
        var queries = of(Hessian(512, 100, 10)).Seeds.Min(run => run[^1].Uppers);
        Reading[] Until(Reading[] run) => [.. run.Where(reading => reading.Uppers is var made && made <= queries && made >= 0.75 * queries)];
        Row(5, "The same, at equal queries to F", Hessian(512, 100, 10), Penalty(512), test => test.IsLower, run => Slope(Until(run)), run => Psi(Until(run)));
    }
}
