namespace Zbo.Core

/// The least change over a length in units of the noise, the most radii in a length, and the most times that it may reach
/// beyond a radius that proved too wide. Rough values have far wider radii than smooth ones.
type private LengthLimits = { LeastChange: float; MostRadii: float; BeyondParabola: float }

/// The variables' lengths: hints from the start and the box, corrected by how the costs change.
[<RequireQualifiedAccess>]
module internal Lengths =
    /// Changes over the hinted lengths that differ by this factor show that the hints are wrong.
    [<Literal>]
    let private Discord = 1e4

    /// A measured length replaces a hint that it contradicts by more than this factor. Within it, chance is as likely.
    [<Literal>]
    let Contradiction = 4.0

    /// A start this many times the present point was far out.
    [<Literal>]
    let private FarOut = 1e2

    let private limits (level: Level) (scales: Scales) : LengthLimits =
        if Scales.isSmooth level scales then
            { LeastChange = 1e8; MostRadii = 1e5; BeyondParabola = 1e4 }
        else
            { LeastChange = 10.0; MostRadii = 1e3; BeyondParabola = 5.0 }

    /// The step over which a parabola changes by `span`.
    let stepFor (span: float) (parabola: Parabola) : float =
        let slope = abs parabola.Slope
        if span > 0.0 then
            2.0 * span / (slope + sqrt (slope * slope + 2.0 * abs parabola.Curvature * span))
        else
            0.0

    /// A fit without the parts that are noise.
    let private signal (fit: Fit) : Parabola option =
        match fit.Shape with
        | Curved -> Some { fit.Parabola with Slope = 0.0 }
        | Straight -> Some { fit.Parabola with Curvature = 0.0 }
        | _ -> None

    let private change (length: float) (parabola: Parabola) : float =
        abs parabola.Slope * length + abs parabola.Curvature * length * length / 2.0

    /// How much a cost changes over a typical length of a block, or 0 if it sees none of them.
    let private spanOver (lengths: float[]) (fits: Fit[]) : float =
        Array.map2 (fun length fit -> signal fit |> Option.map (change length)) lengths fits
        |> Array.choose id
        |> Sample.medianOr 0.0

    /// The change that defines a length. It is that over the hints, unless they disagree among themselves or are far
    /// shorter than the way to go; then it is `natural`, which owes nothing to units.
    let private lengthChange (hints: float[]) (natural: float) (fits: Fit[]) : float =
        let hinted = spanOver hints fits
        let curvatures =
            Array.map2
                (fun hint fit -> if fit.Shape.IsCurved then abs fit.Parabola.Curvature * hint * hint else nan)
                hints
                fits
            |> Sample.finite
        let isDiscordant = curvatures.Length > 0 && Array.max curvatures > Discord * Array.min curvatures
        if natural > 0.0 && (isDiscordant || natural > Discord * hinted) then natural else hinted

    /// The typical change of a cost over the way that its variables have come, or still have to go.
    let private naturalChange (moved: float[]) (fits: Fit[]) : float =
        let over (way: float) (fit: Fit) =
            abs fit.Parabola.Curvature
            * (max (abs way) (abs (fit.Parabola.Slope / fit.Parabola.Curvature))) ** 2.0
            / 2.0
        Array.map2 (fun way fit -> if fit.Shape.IsCurved then over way fit else nan) moved fits
        |> Sample.finite
        |> Sample.medianOr 0.0

    /// The hints as the point itself corrects them: a start that was far out, or all but zero, says nothing any more.
    let private hintsAt (given: float[] option) (start: float[]) (box: Box) (point: float[]) : float[] =
        let corrected (i: int) (hint: float) =
            let size = abs point[i]
            if abs start[i] > FarOut * max size 1.0 then
                min hint (10.0 * max size 1.0)
            else
                max hint (abs (point[i] - start[i]) / 10.0)
        given |> Option.defaultWith (fun () -> Scales.hints None start box |> Array.mapi corrected)

    let hints (context: Context) (block: Block) (point: float[]) (scales: Scales) : float[] =
        match block with
        | InX -> hintsAt context.Task.XScale context.Task.StartX scales.Bounds.OfX point
        | InY -> hintsAt context.Task.YScale context.Task.StartY scales.Bounds.OfY point

    /// One variable's length, from its hint and from each level's fit along it, with the change that defines a length there.
    let private length (scales: Scales) (hint: float) (seen: (Level * Fit * float) list) : float =
        let least (lengths: float list) = List.fold min infinity lengths
        let felt = [
            for level, fit, span in seen do
                for parabola in Option.toList (signal fit) -> level, fit, parabola, span
        ]
        // A slope can be small by chance, so curvature speaks first.
        let curved = felt |> List.filter (fun (_, fit, _, _) -> fit.Shape.IsCurved)
        let measured =
            least [ for _, _, parabola, span in (if curved.IsEmpty then felt else curved) -> stepFor span parabola ]
        let isContradicted =
            measured < infinity && (measured > Contradiction * hint || hint > Contradiction * measured)
        // Comparing variables cannot show a common factor. Noise and the radii bound that from either side.
        let noise (level: Level) =
            Scales.noise level (Scales.cost level scales).Noise.Height scales
        let shortest =
            least [
                for level, _, parabola, _ in felt -> stepFor ((limits level scales).LeastChange * noise level) parabola
            ]
        let longest = [ for level, fit, _, _ in curved -> fit.Fitted * (limits level scales).MostRadii ]
        // A weak slope suggests a long way, but not far beyond where a cost was seen to bend.
        let bent = least [ for level, fit, _ in seen -> fit.TooWide * (limits level scales).BeyondParabola ]
        let chosen =
            max (if isContradicted then min measured (max hint bent) else hint) (if felt.IsEmpty then 0.0 else shortest)
        if curved.IsEmpty then chosen else min (List.max longest) chosen

    /// The lengths that the costs show, where they contradict the hints; never longer than the box, or shorter than a radius.
    let measured
        (context: Context)
        (block: Block)
        (point: float[])
        (seen: (Level * Fit[]) list)
        (scales: Scales)
        : Scales =
        let (box, _, _), hinted = Scales.block block scales, hints context block point scales
        let moved = Vec.subtract point (if block.IsInX then context.Task.StartX else context.Task.StartY)
        // The follower's cost need have no minimum in x, but a length there should move y by about one of its own.
        let natural (level: Level) (fits: Fit[]) =
            if block.IsInX && level.IsLower then scales.LowerScale.Span else naturalChange moved fits
        let found =
            seen |> List.map (fun (level, fits) -> level, fits, lengthChange hinted (natural level fits) fits)
        let withinBox (i: int) (hint: float) =
            let own, width =
                length scales hint [ for level, fits, span in found -> level, fits[i], span ], box.Max[i] - box.Min[i]
            if width > 0.0 then min own (max (width / 4.0) (min hint width)) else hint
        let chosen = Array.mapi withinBox hinted
        let withSpan (scales: Scales) (level: Level, fits: Fit[]) =
            Scales.withCost level { Scales.cost level scales with Span = spanOver chosen fits } scales
        seen
        |> List.filter (fun (level, _) -> level.IsUpper = block.IsInX)
        |> List.fold
            withSpan
            (if block.IsInX then
                 { scales with XLengths = chosen }
             else
                 { scales with YLengths = chosen })
