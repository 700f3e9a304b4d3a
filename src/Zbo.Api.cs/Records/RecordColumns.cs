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

/// <summary>The heading of a record, and the row for an evaluation. docs/checkpoints.md has the format.</summary>
internal sealed partial class RecordColumns
{
    private static readonly string[] Fixed = ["id", "level", "seed", "value", "seconds"];

    private readonly int firstOfY, answers, upperConstraints, lowerConstraints;

    public RecordColumns(BilevelProblem problem)
    {
        (answers, upperConstraints, lowerConstraints) = (problem.StartY.Count, problem.UpperConstraints.Count, problem.LowerConstraints.Count);
        firstOfY = Fixed.Length + problem.StartX.Count;
        (string Group, string Name)[] columns =
        [
            .. problem.StartX.Select((_, i) => ("x", problem.NameOf(Level.Upper, i))),
            .. problem.StartY.Select((_, i) => ("y", problem.NameOf(Level.Lower, i))),
            .. Replies.Names(problem, Level.Upper).Select(name => ("upper", name)),
            .. Replies.Names(problem, Level.Lower).Select(name => ("lower", name)),
        ];
        var uses = columns.Select(column => column.Name).Concat(Fixed).CountBy(name => name).ToDictionary();
        var heading = string.Join(',', Fixed.Concat(columns.Select(column => AsText(uses[column.Name] > 1 ? $"{column.Group}.{column.Name}" : column.Name))));

        // Excel reads UTF-8 only after a byte-order mark, which other programs would rather not see.
        Heading = (Ascii.IsValid(heading) ? "" : "\uFEFF") + heading;
    }

    public string Heading { get; }

    /// <summary>How every record begins.</summary>
    [GeneratedRegex(@"\A\uFEFF?id,level,seed,value,seconds,")]
    public static partial Regex Opening();

    /// <summary>The call in a row, or null if the line is no row of this record.</summary>
    public RecordedCall? Read(string row) =>
        row.Split(',', firstOfY + 2) is [var id, _, _, var value, ..] cells && cells.Length > firstOfY
        && long.TryParse(id, CultureInfo.InvariantCulture, out var number) && double.TryParse(value.Length > 0 ? value : cells[firstOfY], CultureInfo.InvariantCulture, out var reply)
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
            !isAnswer ? Number(values[0]) : values.All(double.IsFinite) ? "" : "NaN",
            made.Elapsed?.TotalSeconds.ToString("0.######", CultureInfo.InvariantCulture) ?? "",
            .. point.X.Select(Number),
            .. isAnswer ? Cells(true, 0, answers) : point.Y.Select(Number),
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
