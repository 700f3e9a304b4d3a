namespace Zbo.Core

/// The variables that a difference moves.
type internal Block =
    | InX
    | InY
    | InBoth

/// One cost along one block of variables.
type internal Section = Level * Block

/// For each section that needs wide differences, the share of the lengths over which it passes for quadratic.
type internal Reach = Map<Section, float>

/// Radii for costs whose noise stays in a difference. A wider radius divides that noise by more, until the cost's
/// third and fourth derivatives show; so the radius is as wide as tests for those allow, and narrows as samples grow.
[<RequireQualifiedAccess>]
module internal Reach =
    /// No test reaches further than this many lengths.
    [<Literal>]
    let private Widest = 16.0

    /// Gradients use a part of the tested width, where a bias too small for the test to see is smaller still.
    [<Literal>]
    let private Margin = 1.25

    let isWide (frame: Frame) (level: Level) : bool =
        let texture = Frame.texture frame level
        texture.Type.IsFresh || texture.Roughness > 1e-8 * texture.Swing

    /// The radius in lengths. For a smooth cost it comes from the rounding error, to the given power.
    let share (frame: Frame) (reach: Reach) (section: Section) (power: float) : float =
        match reach.TryFind section with
        | Some tested -> tested / Margin
        | None -> Frame.share frame (fst section) (Frame.texture frame (fst section)).Scatter power

    /// How to sample a gradient.
    let forGradient (frame: Frame) (reach: Reach) (level: Level) (draws: Draws) : Sounding = {
        Scenarios = draws
        XShare = share frame reach (level, InX) Frame.ForwardPower
        YShare = share frame reach (level, InY) Frame.ForwardPower
        IsTwoSided = false
    }

    /// How to sample a Hessian. It only shapes the steps, so it can bear more bias than a gradient and less noise.
    let forHessian (frame: Frame) (reach: Reach) (level: Level) (draws: Draws) : Sounding =
        let tested = reach.TryFind((level, InBoth))
        let size =
            match tested with
            | Some width -> min (Widest / Margin) (2.5 * width)
            | None -> share frame reach (level, InBoth) (0.9 * Frame.SecondPower)
        {
            Scenarios = draws
            XShare = size
            YShare = size
            IsTwoSided = tested |> Option.exists (fun width -> width < Widest / 2.0)
        }

    /// Five values on a random line through (x, y), slid inside the boxes, for each scenario.
    let private line
        (frame: Frame)
        (reach: Reach)
        (level: Level, block: Block)
        (width: float)
        (x: float[], y: float[])
        (repeats: int)
        (key: Key)
        : Ask<float[][]> =
        let path (index: int) (box: Box) (lengths: float[]) (width: float) (point: float[]) =
            // A variable on its bound has a steep slope, which would excuse any bias in the others.
            let isInside = point |> Array.mapi (fun i value -> box.Min[i] < value && value < box.Max[i])
            let moves (i: int) =
                isInside[i] || not (Array.contains true isInside)
            let half =
                lengths
                |> Array.mapi (fun i length ->
                    if moves i then min (width * length) ((box.Max[i] - box.Min[i]) / 2.0) else 0.0)
            let centre = Box.clamp { Min = Vec.add box.Min half; Max = Vec.subtract box.Max half } point
            let move = Frame.direction (Box.unbounded half.Length) half 1.0 centre (Key.child index key)
            fun (t: float) -> Box.clamp box (Vec.addScaled centre t move)
        let alongX = if block.IsInY then (fun _ -> x) else path 0 frame.XBounds frame.XLength width x
        let alongY =
            match level, block with
            | Upper, InX -> fun _ -> y
            // g is differenced in x at the ends of a chord in y, so that is where it has to pass.
            | Lower, InX ->
                let aside = path 1 frame.YBounds frame.YLength (share frame reach (Lower, InY) Frame.SecondPower) y 1.0 in
                fun _ -> aside
            | _ -> path 1 frame.YBounds frame.YLength width y
        Stencil.rows level (Drawn(Key.child 2 key, repeats)) [|
            for t in [ -1.0; -0.5; 0.0; 0.5; 1.0 ] -> alongX t, alongY t
        |]

    /// Third and fourth differences, scaled to have the variance of one value.
    let private third (v: float[]) : float =
        (v[4] - v[0] - 2.0 * (v[3] - v[1])) / sqrt 10.0

    let private fourth (v: float[]) : float =
        (v[0] + v[4] - 4.0 * (v[1] + v[3]) + 6.0 * v[2]) / sqrt 70.0

    /// Third and fourth differences up to this size are harmless, however clearly they show: they are a small share
    /// of the derivative that the section is for.
    let private harmless (block: Block) (v: float[]) : float =
        let first, second = abs (v[4] - v[0]), abs (v[4] + v[0] - 2.0 * v[2])
        if block.IsInBoth then 0.005 * second else 0.0003 * (first + second)

    /// The first widths: from a guess, widened or narrowed by steps to the widest that passes.
    let find (frame: Frame) (x: float[], y: float[]) (key: Key) : Ask<Reach> =
        let search (known: Reach) (first: float) (section: Section) =
            let level, block = section
            let isSmooth (rows: float[][]) =
                max (abs (third rows[0])) (abs (fourth rows[0]))
                <= 4.0 * Frame.floor frame level rows[0].[2] + harmless block rows[0]
            let rec from (count: int) (width: float) (passed: float option) =
                let own =
                    key
                    |> Key.child (if level.IsUpper then 0 else 1)
                    |> Key.child (
                        if block.IsInX then 0
                        elif block.IsInY then 1
                        else 2
                    )
                    |> Key.child count
                ask {
                    let! rows = line frame known section width (x, y) 1 own
                    match isSmooth rows, passed with
                    | true, _ when width < Widest && (count = 0 || passed.IsSome) ->
                        return! from (count + 1) (min Widest (2.5 * width)) (Some width)
                    | false, Some narrower -> return known.Add(section, narrower)
                    | false, None when count < 8 -> return! from (count + 1) (width / 2.5) None
                    | _ -> return known.Add(section, width)
                }
            from 0 first None
        let ofLevel (level: Level) =
            let texture = Frame.texture frame level
            ask {
                let! joint =
                    search
                        Map.empty
                        (min 2.6 (5.0 * (texture.Roughness / texture.Swing) ** Frame.CentralPower))
                        (level, InBoth)
                let width = joint[level, InBoth]
                if width = Widest then
                    return joint.Add((level, InX), width).Add((level, InY), width)
                else
                    let! withY = search joint width (level, InY)
                    return! search withY width (level, InX)
            }
        [| Upper; Lower |]
        |> Array.filter (isWide frame)
        |> Array.map ofLevel
        |> Ask.all
        |> Ask.map (Seq.collect Map.toSeq >> Map.ofSeq)

    /// Half the widths, but for those over which the cost looks quadratic however far it is tested.
    let halved (reach: Reach) : Reach =
        reach |> Map.map (fun _ width -> if width < Widest / 4.0 then width / 2.0 else width)

    /// The evaluations of `retune` for each repeat.
    let cost (reach: Reach) : float = 15.0 * float reach.Count

    /// Tests every width again with more samples, and narrows or widens it.
    let retune
        (frame: Frame)
        (x: float[], y: float[])
        (repeats: int)
        (key: Key)
        (isTested: Section -> bool)
        (reach: Reach)
        : Ask<Reach> =
        let judge (section: Section) (width: float) (lines: float[][][]) =
            let sound = lines |> Array.map (Array.filter Vec.isFinite)
            let spread (statistic: float[] -> float) =
                sound |> Array.averageBy (Array.map statistic >> MathNet.Numerics.Statistics.Statistics.Variance)
            let signal (statistic: float[] -> float) =
                sound |> Array.averageBy (fun rows -> float rows.Length * Array.averageBy statistic rows ** 2.0)
            if sound |> Array.exists (fun rows -> rows.Length < 2) then
                width * 0.7
            else
                let rounding =
                    if Frame.isRandom frame (fst section) then
                        0.0
                    else
                        float repeats * Frame.floor frame (fst section) sound[0].[0].[2] ** 2.0
                let noise = (spread third + spread fourth) / 2.0 + rounding
                let excess = max (signal third) (signal fourth) / (noise + signal (harmless (snd section)) / 4.0)
                // Noise that grows with the radius takes away the reason for a wide one.
                let isWasteful =
                    spread (fun v -> v[4] - v[0]) > 4.0 * spread (fun v -> v[3] - v[1])
                    && repeats > 5
                    && (Frame.texture frame (fst section)).Type.IsFresh
                if excess > 4.5 + 20.0 / float repeats ** 1.5 then
                    width * max 0.3 (excess ** (-1.0 / 6.0))
                elif isWasteful then
                    width * 0.7
                elif excess < 2.0 then
                    min Widest (width * 1.15)
                else
                    width
        let test (index: int) (section: Section, width: float) =
            Ask.all [|
                for k in 0..2 -> line frame reach section width (x, y) repeats (key |> Key.child index |> Key.child k)
            |]
            |> Ask.map (fun lines -> section, judge section width lines)
        Map.toArray reach
        |> Array.filter (fst >> isTested)
        |> Array.mapi test
        |> Ask.all
        |> Ask.map (Array.fold (fun (all: Reach) found -> all.Add found) reach)
