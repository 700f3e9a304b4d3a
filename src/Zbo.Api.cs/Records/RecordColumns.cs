using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Zbo;

/// <summary>What tells one call from another: its id, and the first number of its reply, which is NaN for any failure.</summary>
internal readonly record struct RecordedCall(long Id, double Reply)
{
    public long Number => EvaluationId.Number(Id);

    public static RecordedCall Of(long id, double reply) => new(id, double.IsFinite(reply) ? reply : double.NaN);
}

/// <summary>The heading of a record, and the row for an evaluation. docs/formats.md has the format.</summary>
internal sealed partial class RecordColumns
{
    /// <summary>The value of a solve that found no answer.</summary>
    public const string Infeasible = "infeasible";

    public static readonly string[] Fixed = ["id", "level", "seed", "value", "seconds"];

    private readonly int answers, upperConstraints, lowerConstraints;
    private readonly string[][] choices;
    public RecordColumns(BilevelProblem problem)
    {
        (answers, upperConstraints, lowerConstraints) = (problem.StartY.Count, problem.UpperConstraints.Count, problem.LowerConstraints.Count);
        choices = problem.HasChoices ? [.. problem.VariablesOf(Level.Upper).Select(one => Array.ConvertAll(Core.VariableModule.words(one), AsText))] : [];
        (string Group, string Name)[] columns =
        [
            .. problem.StartX.Select((_, i) => ("x", problem.NameOf(Level.Upper, i))),
            .. problem.StartY.Select((_, i) => ("y", problem.NameOf(Level.Lower, i))),
            .. Replies.Names(problem, Level.Upper).Select(name => ("upper", name)),
            .. Replies.Names(problem, Level.Lower).Select(name => ("lower", name)),
        ];
        var uses = columns.Select(column => column.Name).Concat(Fixed).CountBy(name => name).ToDictionary();
        Names = [.. columns.Select(column => uses[column.Name] > 1 ? $"{column.Group}.{column.Name}" : column.Name)];
        var heading = string.Join(',', Fixed.Concat(Names.Select(AsText)));

        // Excel reads UTF-8 only after a byte-order mark, which other programs would rather not see.
        Heading = (Ascii.IsValid(heading + string.Concat(choices.SelectMany(words => words))) ? "" : "\uFEFF") + heading;
    }

    public string Heading { get; }

    /// <summary>The names of the columns after the fixed ones: x, y and the constraints.</summary>
    public IReadOnlyList<string> Names { get; }

    /// <summary>How every record begins.</summary>
    [GeneratedRegex(@"\A\uFEFF?id,level,seed,value,seconds,")]
    public static partial Regex Opening();

    /// <summary>The call in a row, or null if the line is no row of this record.</summary>
    public RecordedCall? Read(string row) =>
        row.Split(',') is [var id, _, _, var value, ..] cells && cells.Length >= Fixed.Length + Names.Count
        && long.TryParse(id, CultureInfo.InvariantCulture, out var number)
        && double.TryParse(value == Infeasible ? "NaN" : value.Length > 0 ? value : cells[^(answers + upperConstraints + lowerConstraints)], CultureInfo.InvariantCulture, out var reply)
            ? RecordedCall.Of(number, reply)
            : null;

    public string Row(CompletedEvaluation made)
    {
        var (point, values) = (made.Point, made.Values);
        IEnumerable<string> Cells(bool isGiven, int first, int count) =>
            isGiven && values.Count == first + count ? values.Skip(first).Select(Number) : Enumerable.Repeat("", count);
        var isAnswer = point.Level == Level.Respond;
        string[] cells =
        [
            Number(point.Id),
            point.Level.ToString().ToLowerInvariant(),
            Number(point.Seed),
            !isAnswer ? Number(values[0]) : values.All(double.IsFinite) ? "" : Core.Ledger.isRuledOut(values[0]) ? Infeasible : "NaN",
            made.Elapsed?.TotalSeconds.ToString("0.######", CultureInfo.InvariantCulture) ?? "",
            .. point.X.Select((entry, i) => choices.ElementAtOrDefault(i) is [_, ..] words ? words[(int)entry] : Number(entry)),
            .. isAnswer ? Cells(!Core.Ledger.isRuledOut(values[0]), 0, answers) : point.Y.Select(Number),
            .. Cells(point.Level == Level.Upper, 1, upperConstraints),
            .. Cells(point.Level == Level.Lower, 1, lowerConstraints),
        ];
        return string.Join(',', cells);
    }

    private static string Number<T>(T value)
        where T : IFormattable => value.ToString(null, CultureInfo.InvariantCulture);

    // A spreadsheet runs a cell that begins with one of these signs as a formula, unless an apostrophe comes first.
    private static string AsText(string name)
    {
        var plain = string.Concat(name.Select(c => char.IsControl(c) ? ' ' : c));
        var text = plain.TrimStart() is ['=' or '+' or '-' or '@', ..] ? "'" + plain : plain;
        return text.AsSpan().ContainsAny(",;\"") ? $"\"{text.Replace("\"", "\"\"")}\"" : text;
    }
}
