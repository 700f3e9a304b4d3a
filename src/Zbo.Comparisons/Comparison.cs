using System.Collections.Concurrent;
using System.Globalization;
using CsvHelper;
using MathNet.Numerics.Statistics;
using Microsoft.FSharp.Core;
using Zbo.Problems;
using Zbo.Reports;

namespace Zbo.Comparisons;

/// <summary>The runs of some methods on a suite. It prints as a table.</summary>
/// <example><code>
/// var comparison = Comparison.Run([Contender.Of(new AutoMethod()), Contender.Of(new PenaltyMethod())], Suites.Small());
/// </code></example>
[StructuredFormatDisplay("{Shown}")]
public sealed class Comparison : IHtmlFragment
{
    private const int CurvePoints = 80;

    // A logarithmic axis cannot show a gap of 0, which rounding also leaves.
    private const double LeastGap = 1e-12;

    private Comparison(IReadOnlyList<ComparedRun> runs) => Runs = runs;

    /// <summary>Every run: by problem, then by method, then by seed.</summary>
    public IReadOnlyList<ComparedRun> Runs { get; }

    private string Shown => Environment.NewLine + this;

    /// <summary>Runs each method on each problem from each seed, in parallel. The result does not depend on the number of workers.</summary>
    /// <exception cref="ArgumentException">A list is empty, or two methods or two problems have one name.</exception>
    public static Comparison Run(IEnumerable<Contender> methods, IEnumerable<SuiteEntry> suite, ComparisonOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(methods);
        ArgumentNullException.ThrowIfNull(suite);
        options ??= new();
        var (contenders, entries) = (methods.ToList(), suite.ToList());
        RequireDistinct(contenders.Select(method => method.Name), nameof(methods));
        RequireDistinct(entries.Select(entry => entry.Name), nameof(suite));
        RequireDistinct(options.Seeds.Select(seed => $"{seed}"), nameof(options.Seeds));
        ArgumentOutOfRangeException.ThrowIfLessThan(options.MaxEvaluations, 1);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.Workers, 1);
        var wanted = (from entry in entries from method in contenders from seed in options.Seeds select (entry, method, seed)).ToList();
        return new([.. Partitioner.Create(wanted, loadBalance: true).AsParallel().AsOrdered().WithDegreeOfParallelism(Math.Min(options.Workers, 512))
            .Select(run => ComparedRun.Of(run.method, run.entry, run.seed, options))]);
    }

    /// <summary>The relative gap against evaluations, on one problem or on all. Each line is a method's median, and its band holds the middle half of its runs.</summary>
    /// <exception cref="ArgumentException">No problem has this name.</exception>
    public Plot GapPlot(string? problem = null)
    {
        var runs = Runs.Where(run => problem is null || run.Problem == problem).ToList();
        var places = Places(runs.Count > 0 ? runs.Max(run => run.Evaluations) : throw new ArgumentException($"The comparison has no problem named '{problem}'.", nameof(problem)));
        Curve Line(IGrouping<string, ComparedRun> own)
        {
            double[] Quantile(double share) => [.. places.Select(place => Math.Max(LeastGap, QuantileOf(own.Select(run => run.GapAt(place)), share)))];
            return new(own.Key, places, Quantile(0.5)) { Low = Quantile(0.25), High = Quantile(0.75) };
        }

        return new(problem ?? "All problems", "evaluations", "relative gap", [.. runs.GroupBy(run => run.Method).Select(Line)]) { LogX = true, LogY = true };
    }

    /// <summary>The data profile of Moré and Wild (2009): the share of a method's runs that are solved within so many times n + m + 1 evaluations.</summary>
    public Plot DataProfile()
    {
        var places = Places(Runs.Max(run => run.Evaluations / (run.Variables + 1.0)));
        Curve Line(IGrouping<string, ComparedRun> own) =>
            new(own.Key, places, [.. places.Select(place => own.Average(run => run.ToTarget / (run.Variables + 1.0) <= place ? 1.0 : 0))]);
        return new("Data profile", "evaluations / (n + m + 1)", "share of runs solved", [.. Runs.GroupBy(run => run.Method).Select(Line)]) { LogX = true };
    }

    /// <summary>A CSV row for each run. <c>to_target</c> is empty for a run that was not solved.</summary>
    public string ToCsv()
    {
        using var text = new StringWriter();
        using var csv = new CsvWriter(text, CultureInfo.InvariantCulture);
        csv.WriteRecords(Runs.Select(run => new
        {
            problem = run.Problem,
            method = run.Method,
            seed = run.Seed,
            to_target = double.IsFinite(run.ToTarget) ? run.ToTarget : (double?)null,
            evaluations = run.Evaluations,
            gap = run.Gap,
            ending = run.Ending,
        }));
        csv.Flush();
        return text.ToString();
    }

    /// <summary>The table and both plots.</summary>
    public string ToHtml() => Report.Table(Rows().First(), Rows().Skip(1)) + GapPlot().ToSvg() + DataProfile().ToSvg();

    /// <summary>A row for each problem and method, with medians over the seeds.</summary>
    public override string ToString() => Columns.Aligned([.. Rows()]);

    // An order statistic, since an infinite value cannot be averaged with its neighbour.
    internal static double QuantileOf(IEnumerable<double> values, double share) => values.QuantileCustom(share, QuantileDefinition.EmpiricalInvCDF);

    private static double[] Places(double last) => [.. Enumerable.Range(0, CurvePoints).Select(k => Math.Pow(Math.Max(2, last), (double)k / CurvePoints)), Math.Max(2, last)];

    private static void RequireDistinct(IEnumerable<string> names, string list)
    {
        var counts = names.CountBy(name => name).ToList();
        if (counts.Count == 0 || counts.Exists(one => one.Value > 1))
        {
            throw new ArgumentException(counts.Count == 0 ? $"{list} is empty." : $"{list} has '{counts.Find(one => one.Value > 1).Key}' twice.", list);
        }
    }

    private IEnumerable<string[]> Rows()
    {
        yield return ["Problem", "Method", "Solved", "To the target", "To the stop", "Last gap"];
        foreach (var own in Runs.GroupBy(run => (run.Problem, run.Method)))
        {
            string Median(Func<ComparedRun, double> figure, string format) =>
                QuantileOf(own.Select(figure), 0.5) is var median && double.IsFinite(median) ? median.ToString(format, CultureInfo.InvariantCulture) : "-";
            var solved = own.All(run => run.Ending.StartsWith("Refused", StringComparison.Ordinal)) ? "refused" : $"{own.Count(run => double.IsFinite(run.ToTarget))} of {own.Count()}";
            yield return [own.Key.Problem, own.Key.Method, solved, Median(run => run.ToTarget, "N0"), Median(run => run.Evaluations, "N0"), Median(run => run.Gap, "0e0")];
        }
    }
}
