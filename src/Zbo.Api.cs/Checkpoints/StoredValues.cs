namespace Zbo;

/// <summary>A leg's evaluations by their number. Workers finish out of order, so there may be gaps near the end.</summary>
internal sealed class StoredValues
{
    private const int PageSize = 4096;

    // Failures are stored as NaN, which leaves infinity free to mean "absent".
    private const double Absent = double.PositiveInfinity;

    private readonly Dictionary<long, double[]> pages = [];

    /// <summary>The replies that are more than one number.</summary>
    public Dictionary<long, double[]> Replies { get; } = [];

    public void Add(long ordinal, double value)
    {
        if (!pages.TryGetValue(ordinal / PageSize, out var page))
        {
            pages[ordinal / PageSize] = page = [.. Enumerable.Repeat(Absent, PageSize)];
        }

        page[ordinal % PageSize] = double.IsInfinity(value) ? double.NaN : value;
    }

    /// <summary>The first number of a reply, if the leg has that reply.</summary>
    public double? First(long ordinal) => Replies.TryGetValue(ordinal, out var reply) ? reply[0] : TryGet(ordinal, out var value) ? value : null;

    public bool TryGet(long ordinal, out double value)
    {
        value = pages.TryGetValue(ordinal / PageSize, out var page) ? page[ordinal % PageSize] : Absent;
        return value != Absent;
    }
}
