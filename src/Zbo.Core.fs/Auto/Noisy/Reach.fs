namespace Zbo.Core

/// One cost along one block of variables.
[<Struct>]
type internal Section = { OfLevel: Level; IsAlongX: bool }

/// For each section that needs wide differences, the share of the lengths over which it passes for quadratic.
type internal Reach = Map<Section, float>

/// Radii for costs whose noise stays in a difference. A wider radius divides that noise by more, until the cost's
/// third and fourth derivatives show; so the radius is as wide as tests for those allow, and narrows as samples grow.
[<RequireQualifiedAccess>]
module internal Reach =
    /// No test reaches further than this many lengths.
    [<Literal>]
    let private Widest = 16.0

    /// Differences use a part of the tested width: a bias too small for a test to see there is then 15 times smaller.
    [<Literal>]
    let private Margin = 2.5

    let isWide (frame: Frame) (level: Level) : bool =
        let texture = Frame.texture frame level
        texture.Type.IsFresh || texture.Roughness > 1e-8 * texture.Swing

    /// The radius in lengths. For a smooth cost it comes from the rounding error, to the given power.
    let share (frame: Frame) (reach: Reach) (level: Level) (alongX: bool) (power: float) : float =
        match reach.TryFind { OfLevel = level; IsAlongX = alongX } with
        | Some tested -> tested / Margin
        | None -> Frame.share frame level (Frame.texture frame level).Scatter power

    let sounding (frame: Frame) (reach: Reach) (level: Level) (power: float) (draws: Draws) : Sounding =
        { Scenarios = draws; XShare = share frame reach level true power; YShare = share frame reach level false power }

    /// Five values on a random line through (x, y), slid inside the box, for each scenario.
    let private line (frame: Frame) (section: Section) (width: float) (x: float[], y: float[]) (repeats: int) (key: Key) : Ask<float[][]> =
        let box, lengths, point = if section.IsAlongX then frame.XBounds, frame.XLength, x else frame.YBounds, frame.YLength, y
        let half = lengths |> Array.mapi (fun i length -> min (width * length) ((box.Max[i] - box.Min[i]) / 2.0))
        let centre = Box.clamp { Min = Vec.add box.Min half; Max = Vec.subtract box.Max half } point
        let move = Frame.direction (Box.unbounded half.Length) half 1.0 centre (Key.child 0 key)
        let at (t: float) =
            let moved = Box.clamp box (Vec.addScaled centre t move)
            if section.IsAlongX then moved, y else x, moved
        Stencil.rows section.OfLevel (Drawn(Key.child 1 key, repeats)) (Array.map at [| -1.0; -0.5; 0.0; 0.5; 1.0 |])

    /// Third and fourth differences, scaled to have the variance of one value.
    let private third (v: float[]) : float = (v[4] - v[0] - 2.0 * (v[3] - v[1])) / sqrt 10.0

    let private fourth (v: float[]) : float = (v[0] + v[4] - 4.0 * (v[1] + v[3]) + 6.0 * v[2]) / sqrt 70.0

    /// The first widths: from a guess, widened or narrowed by threes to the widest that passes.
    let find (frame: Frame) (x: float[], y: float[]) (key: Key) : Ask<Reach> =
        let search (index: int) (section: Section) =
            let texture = Frame.texture frame section.OfLevel
            let passes (width: float) (count: int) =
                let isSmooth (rows: float[][]) =
                    max (abs (third rows[0])) (abs (fourth rows[0])) <= 4.0 * Frame.floor frame section.OfLevel rows[0].[2]
                line frame section width (x, y) 1 (key |> Key.child index |> Key.child count) |> Ask.map isSmooth
            let rec from (count: int) (width: float) (factor: float option) =
                ask {
                    let! isSmooth = passes width count
                    match factor, isSmooth with
                    | Some 3.0, false -> return section, width / 3.0
                    | (None | Some 3.0), true when width < Widest -> return! from (count + 1) (min Widest (3.0 * width)) (Some 3.0)
                    | _, false when count < 4 -> return! from (count + 1) (width / 3.0) (Some(1.0 / 3.0))
                    | _ -> return section, width
                }
            from 0 (min 1.8 (5.0 * (texture.Roughness / texture.Swing) ** Frame.CentralPower)) None
        [| for level in [ Upper; Lower ] do if isWide frame level then for alongX in [ true; false ] -> { OfLevel = level; IsAlongX = alongX } |]
        |> Array.mapi search
        |> Ask.all
        |> Ask.map Map.ofArray

    /// The evaluations of `retune` for each repeat.
    let cost (reach: Reach) : float = 15.0 * float reach.Count

    /// Tests every width again with more samples, and narrows or widens it.
    let retune (frame: Frame) (x: float[], y: float[]) (repeats: int) (key: Key) (reach: Reach) : Ask<Reach> =
        let judge (section: Section) (width: float) (lines: float[][][]) =
            let sound = lines |> Array.map (Array.filter Vec.isFinite)
            let spread (statistic: float[] -> float) =
                sound |> Array.averageBy (Array.map statistic >> MathNet.Numerics.Statistics.Statistics.Variance)
            let signal (statistic: float[] -> float) =
                sound |> Array.averageBy (fun rows -> float rows.Length * Array.averageBy statistic rows ** 2.0)
            if sound |> Array.exists (fun rows -> rows.Length < 2) then
                width * 0.7
            else
                let rounding = if Frame.isRandom frame section.OfLevel then 0.0 else float repeats * Frame.floor frame section.OfLevel sound[0].[0].[2] ** 2.0
                let noise = (spread third + spread fourth) / 2.0 + rounding
                let excess = max (signal third) (signal fourth) / noise
                // Noise that grows with the radius takes away the reason for a wide one.
                let isWasteful = spread (fun v -> v[4] - v[0]) > 4.0 * spread (fun v -> v[3] - v[1]) && repeats > 5 && (Frame.texture frame section.OfLevel).Type.IsFresh
                if excess > 4.0 + 12.0 / float repeats then width * max 0.3 (excess ** (-1.0 / 6.0))
                elif isWasteful then width * 0.7
                elif excess < 1.5 then min Widest (width * 1.15)
                else width
        let test (index: int) (section: Section, width: float) =
            Ask.all [| for k in 0..2 -> line frame section width (x, y) repeats (key |> Key.child index |> Key.child k) |]
            |> Ask.map (fun lines -> section, judge section width lines)
        Map.toArray reach |> Array.mapi test |> Ask.all |> Ask.map Map.ofArray
