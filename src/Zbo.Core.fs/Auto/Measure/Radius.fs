namespace Zbo.Core

open System

/// What a surface looks like along an axis.
type internal Shape =
    | Curved
    /// It has a slope, and no curvature that noise does not hide.
    | Straight
    | Flat
    /// Its slope jumps at the centre.
    | Kinked

/// What radii are fitted for.
type internal Demand = {
    /// The standard deviation of a value near the given one.
    NoiseAt: float -> float
    /// The second difference that is enough, and the first difference that is, in units of the noise.
    EnoughSecondDifference: float
    EnoughRise: float
    /// 1 where a third difference may exceed the noise, since it cancels in second derivatives, and 0 where its bias would outlast the noise.
    Skew: float
    /// The first radius needs no test while its second difference stays below this.
    UntestedSecondDifference: float
    /// No value repeats, so the centre may be an outlier, which would make every radius seem too wide.
    IsFresh: bool
}

/// An axis's radius, with the parabola there, and the narrowest radius that proved too wide.
[<Struct>]
type internal Fit = { Fitted: float; Parabola: Parabola; Shape: Shape; TooWide: float }

/// The search along one axis: the next radius and the best fit so far.
[<Struct>]
type private Bracket = {
    Next: float
    Best: Fit
    /// The jump of the slope that the second difference implied at the radius that was too wide.
    Jump: float
    HasKink: bool
    IsOpen: bool
}

/// The one rule for radii: wide enough that curvature stands clear of the noise, and no wider than the surface is a
/// parabola. Third and fourth differences tell the latter, as in Shi, Xie, Xuan and Nocedal (2022).
[<RequireQualifiedAccess>]
module internal Radius =
    [<Literal>]
    let private MostPasses = 10

    /// A departure from the parabola of this share of the second difference harms nothing.
    [<Literal>]
    let private HarmlessMisfit = 1e-3

    /// The most that one pass narrows or widens a radius.
    [<Literal>]
    let private LargestChange = 30.0

    /// The standard deviations of the third and the fourth difference, for values whose own is 1.
    let private thirdNoise: float = sqrt 2.5
    let private fourthNoise: float = sqrt 70.0

    let private shapeOf (noise: float) (parabola: Parabola) : Shape =
        if Parabola.secondDifference parabola > Sample.significant * Parabola.secondDifferenceNoise * noise then
            Curved
        elif abs parabola.Slope > Sample.significant * noise * Parabola.slopeNoise parabola then
            Straight
        else
            Flat

    /// Five equally spaced values through the centre: the parabola of the inner ones, and their departure from it, as a
    /// share of what is allowed.
    let private judge
        (demand: Demand)
        (centre: float)
        (struct (spacing, isAround): struct (float * bool))
        (v: float[])
        : Parabola * float =
        let row = if isAround then [| v[0]; v[1]; centre; v[2]; v[3] |] else Array.append [| centre |] v
        let parabola =
            if isAround then
                Parabola.through (spacing, v[2] - centre) (-spacing, v[1] - centre)
            else
                Parabola.through (spacing, v[0] - centre) (2.0 * spacing, v[1] - centre)
        let noise, secondDifference = demand.NoiseAt(Vec.largest row), Parabola.secondDifference parabola
        let third = abs (row[4] - row[0] - 2.0 * (row[3] - row[1])) / 2.0
        let fourth = abs (row[0] + row[4] - 4.0 * (row[1] + row[3]) + 6.0 * row[2])
        let harmless = HarmlessMisfit * secondDifference + Double.Epsilon
        parabola,
        max
            (third
             / (Sample.significant * thirdNoise * noise
                + demand.Skew * sqrt noise * sqrt secondDifference
                + harmless))
            (fourth / (Sample.significant * fourthNoise * noise + harmless))

    let private narrowed (radius: float) (parabola: Parabola) (misfit: float) (bracket: Bracket) : Bracket =
        // Across a kink the second difference falls only in proportion to the radius.
        let jump = Parabola.secondDifference parabola / radius
        let factor =
            if misfit < infinity then
                Math.Clamp(0.7 * misfit ** -0.25, 1.0 / LargestChange, 0.7)
            else
                0.3
        let hasFit = bracket.Best.Fitted > 0.0
        {
            bracket with
                Next = if hasFit then sqrt (bracket.Best.Fitted * radius) else factor * radius
                Best = { bracket.Best with TooWide = radius }
                Jump = jump
                HasKink =
                    bracket.HasKink
                    || (bracket.Best.TooWide > 8.0 * radius && jump > bracket.Jump / 2.0 && jump < 2.0 * bracket.Jump)
                IsOpen = radius > 2.5 * bracket.Best.Fitted
        }

    let private widened
        (demand: Demand)
        (centre: float)
        (limit: float)
        (parabola: Parabola)
        (bracket: Bracket)
        : Bracket =
        let radius, secondDifference, rise =
            abs parabola.Near, Parabola.secondDifference parabola, abs (parabola.Slope * parabola.Near)
        let noise = demand.NoiseAt(abs centre + rise + secondDifference)
        let shape = shapeOf noise parabola
        let wanted =
            2.0
            * sqrt (
                demand.EnoughSecondDifference
                / max (secondDifference / (noise + Double.Epsilon)) Parabola.secondDifferenceNoise
            )
        // Curvature that barely shows says how near the end of the parabola may be.
        let careful = if shape.IsFlat then LargestChange else max 2.0 (demand.EnoughSecondDifference ** 0.25)
        let next =
            List.min [ radius * min (max wanted 2.0) careful; limit; sqrt (radius * bracket.Best.TooWide) ]
        let isEnough =
            secondDifference >= demand.EnoughSecondDifference * noise
            || (rise >= demand.EnoughRise * noise && not shape.IsCurved)
        {
            bracket with
                Next = next
                Best = { bracket.Best with Fitted = bracket.Next; Parabola = parabola; Shape = shape }
                IsOpen = not (isEnough && secondDifference + rise > 0.0) && next > 1.5 * bracket.Next
        }

    /// One pass, which tries the next radius of the chosen axes.
    let private test
        (surface: Surface, known: float)
        (demand: Demand)
        (limit: int -> float)
        (axes: Axis[], brackets: Bracket[])
        (chosen: int[])
        : Ask<Bracket[]> =
        let layouts =
            chosen |> Array.map (fun k -> Differences.layout 2.0 { axes[k] with Radius = brackets[k].Next })
        let isShrinking (k: int) =
            brackets[k].Best.Fitted = 0.0 && brackets[k].Best.TooWide < infinity
        let count, isCentreInDoubt = 4 * chosen.Length, demand.IsFresh && Array.exists isShrinking chosen
        let move (i: int) =
            let struct (spacing, isAround) = layouts[i / 4]
            let node =
                if not isAround then i % 4 + 1
                elif i % 4 < 2 then i % 4 - 2
                else i % 4 - 1
            Move.along axes[chosen[i / 4]].Index (spacing * float node)
        let update (values: float[]) =
            let next = Array.copy brackets
            let centre = Array.tryItem count values |> Option.bind Attempt.finite |> Option.defaultValue known
            for i, k in Array.indexed chosen do
                let parabola, misfit = judge demand centre layouts[i] values[4 * i .. 4 * i + 3]
                next[k] <-
                    if misfit <= 1.0 then
                        widened demand centre (limit k) parabola brackets[k]
                    else
                        narrowed (abs parabola.Near) parabola misfit brackets[k]
            next
        surface (if isCentreInDoubt then count + 1 else count) (fun i -> if i < count then move i else Move.stay)
        |> Ask.map update

    /// Fits each axis's radius, from the one that it has and up to its limit.
    let fit (surface: Surface) (centre: float) (demand: Demand) (limit: int -> float) (axes: Axis[]) : Ask<Fit[]> =
        let rec search (left: int) (brackets: Bracket[]) =
            match Dense.indicesOf (brackets |> Array.map _.IsOpen) with
            | chosen when left > 0 && chosen.Length > 0 ->
                test (surface, centre) demand limit (axes, brackets) chosen |> Ask.bind (search (left - 1))
            | _ -> Done brackets
        let start (axis: Axis) = {
            Next = axis.Radius
            Best = { Fitted = 0.0; Parabola = Parabola.unmeasured; Shape = Flat; TooWide = infinity }
            Jump = nan
            HasKink = false
            IsOpen = axis.Below + axis.Above > 0.0
        }
        let untested (k: int) (parabola: Parabola) =
            if parabola.Near <> 0.0 && Parabola.secondDifference parabola <= demand.UntestedSecondDifference then
                widened demand centre (limit k) parabola (start axes[k])
            else
                start axes[k]
        // A sharp bend looks like a kink from afar, until a radius is found at which it is a clear parabola.
        let finish (axis: Axis) (bracket: Bracket) =
            let best = bracket.Best
            if bracket.HasKink && Parabola.secondDifference best.Parabola * HarmlessMisfit < demand.NoiseAt centre then
                { best with Fitted = axis.Radius; Shape = Kinked }
            elif best.Fitted = 0.0 then
                { best with Fitted = bracket.Next }
            else
                best
        ask {
            let! glance =
                if demand.UntestedSecondDifference > 0.0 then
                    Differences.profile surface (Some centre) true axes
                else
                    Done None
            let first = glance |> Option.map (fun found -> Array.mapi untested found.Parabolas)
            let! brackets = search MostPasses (first |> Option.defaultWith (fun () -> Array.map start axes))
            return Array.map2 finish axes brackets
        }

    /// Central differences as fits that have not been tested.
    let ofProfile (noise: float) (profile: Profile) : Fit[] =
        Array.map2
            (fun (axis: Axis) parabola -> {
                Fitted = axis.Radius
                Parabola = parabola
                Shape = shapeOf noise parabola
                TooWide = infinity
            })
            profile.Axes
            profile.Parabolas

    /// The fits as a profile.
    let profile (centre: float) (axes: Axis[]) (fits: Fit[]) : Profile = {
        Centre = centre
        Axes = axes
        Parabolas = fits |> Array.map _.Parabola
        HasLost =
            Array.exists2 (fun (axis: Axis) fit -> fit.Parabola.Near = 0.0 && axis.Below + axis.Above > 0.0) axes fits
    }
