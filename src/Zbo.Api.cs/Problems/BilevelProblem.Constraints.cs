namespace Zbo;

public sealed partial record BilevelProblem
{
    /// <summary>The same problem with one more constraint of a level, which holds where the function is at most 0.</summary>
    public BilevelProblem SubjectTo(Level level, ConstraintFunction atMostZero, string? name = null) =>
        With(level, false, AsVector(atMostZero ?? throw new ArgumentNullException(nameof(atMostZero))), [new(0, false, name)]);

    /// <summary>The same for a constraint that holds where the function is 0.</summary>
    public BilevelProblem SubjectToEquality(Level level, ConstraintFunction zero, string? name = null) =>
        With(level, true, AsVector(zero ?? throw new ArgumentNullException(nameof(zero))), [new(0, false, name)]);

    /// <summary>The same problem with a quantity held at or below a limit. The result shows the quantity itself.</summary>
    /// <example><code>
    /// problem = problem.AtMost(Level.Upper, (x, y) => y[0] + y[1], 40, "capacity");
    /// </code></example>
    public BilevelProblem AtMost(Level level, ConstraintFunction quantity, double limit, string? name = null) =>
        With(level, false, AsVector(quantity), [new(limit, false, name)]);

    /// <summary>The same problem with a quantity held at or above a limit.</summary>
    public BilevelProblem AtLeast(Level level, ConstraintFunction quantity, double limit, string? name = null) =>
        With(level, false, AsVector(quantity), [new(limit, true, name)]);

    /// <summary>The same problem with several quantities, from one call, each held at or below its limit.</summary>
    public BilevelProblem EachAtMost(Level level, VectorConstraintFunction quantities, IEnumerable<double> limits, IEnumerable<string>? names = null) =>
        With(level, false, quantities, Limits(limits, false, names));

    /// <summary>The same with each held at or above its limit.</summary>
    public BilevelProblem EachAtLeast(Level level, VectorConstraintFunction quantities, IEnumerable<double> limits, IEnumerable<string>? names = null) =>
        With(level, false, quantities, Limits(limits, true, names));

    /// <summary>The same with each held at its limit.</summary>
    public BilevelProblem EachEqualTo(Level level, VectorConstraintFunction quantities, IEnumerable<double> limits, IEnumerable<string>? names = null) =>
        With(level, true, quantities, Limits(limits, false, names));

    private static VectorConstraintFunction AsVector(ConstraintFunction quantity) =>
        quantity is null ? throw new ArgumentNullException(nameof(quantity)) : (x, y, values) => values[0] = quantity(x, y);

    private static Limit[] Limits(IEnumerable<double> limits, bool isAtLeast, IEnumerable<string>? names)
    {
        var (values, labels) = ((limits ?? throw new ArgumentNullException(nameof(limits))).ToArray(), names?.ToArray());
        return labels is null || labels.Length == values.Length
            ? [.. values.Select((value, k) => new Limit(value, isAtLeast, labels?[k]))]
            : throw new ArgumentException($"There are {values.Length} limits, but {labels.Length} names.", nameof(names));
    }

    private BilevelProblem With(Level level, bool isEquality, VectorConstraintFunction quantities, Limit[] limits) =>
        level is not (Level.Upper or Level.Lower) ? throw new ArgumentException("A constraint belongs to the upper or the lower level.")
        : limits.Length == 0 || !limits.All(limit => double.IsFinite(limit.Value)) ? throw new ArgumentException("A constraint needs a limit, which must be finite.", nameof(limits))
        : this with { KnownConstraints = [.. KnownConstraints, new(level, isEquality, quantities ?? throw new ArgumentNullException(nameof(quantities)), limits)] };
}
