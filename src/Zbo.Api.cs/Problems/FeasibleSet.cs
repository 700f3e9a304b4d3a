using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>A closed convex set. No evaluation leaves a box; the other sets bind the iterates, and probes may stray.</summary>
public sealed class FeasibleSet
{
    private readonly bool isUniform;

    internal FeasibleSet(Core.Region region, bool isUniform = false) => (Region, this.isUniform) = (region, isUniform);

    /// <summary>No constraint.</summary>
    public static FeasibleSet Everywhere { get; } = new(Core.Region.Everywhere);

    internal Core.Region Region { get; }

    internal Core.Box? Bounds => (Region as Core.Region.Within)?.Item;

    /// <summary>Bounds on each variable. Infinite bounds are allowed, and equal ones fix the variable.</summary>
    public static FeasibleSet Box(IEnumerable<double> min, IEnumerable<double> max)
    {
        ArgumentNullException.ThrowIfNull(min);
        ArgumentNullException.ThrowIfNull(max);
        return new(Core.Region.NewWithin(new Core.Box([.. min], [.. max])));
    }

    /// <summary>The same bounds on every variable, however many there are.</summary>
    public static FeasibleSet Box(double min, double max) => new(Box([min], [max]).Region, isUniform: true);

    /// <summary>The points within a distance of a centre.</summary>
    public static FeasibleSet Ball(IEnumerable<double> centre, double radius)
    {
        ArgumentNullException.ThrowIfNull(centre);
        return new(Core.Region.NewBall([.. centre], radius));
    }

    /// <summary>The points with no negative entry and the given sum.</summary>
    public static FeasibleSet Simplex(double total = 1) => new(Core.Region.NewSimplex(total));

    /// <summary>The set onto which a function projects. It must return the nearest point, and always the same one.</summary>
    public static FeasibleSet Projection(Func<double[], double[]> project)
    {
        ArgumentNullException.ThrowIfNull(project);
        return new(Core.Region.NewProjection(FuncConvert.FromFunc(project)));
    }

    /// <summary>The set for so many variables.</summary>
    internal FeasibleSet Sized(int size) => isUniform ? Box(Enumerable.Repeat(Bounds!.Min[0], size), Enumerable.Repeat(Bounds.Max[0], size)) : this;
}
