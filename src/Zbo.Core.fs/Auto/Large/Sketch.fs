namespace Zbo.Core

/// A weighted sum of one cost at several y: the cost itself, or a difference across a chord.
type internal Combination = { Summed: Level; Terms: (float * float[]) list }

/// A gradient estimated from Gaussian directions.
type internal Sketched = {
    Slope: float[]
    /// The derivative along each direction, with the variables measured in lengths.
    Rises: float[]
    /// The first term's mean value.
    Level: float
}

/// Derivatives along random directions in x or in y, at a cost that does not grow with the number of variables.
[<RequireQualifiedAccess>]
module internal Sketch =
    let plain (level: Level) (y: float[]) : Combination = { Summed = level; Terms = [ 1.0, y ] }

    /// wᵀ∇_y g, as a difference across a chord.
    let across (frame: Frame) (reach: Reach) (y: float[]) (w: float[]) : Combination =
        if Vec.largest w = 0.0 then
            { Summed = Lower; Terms = [] }
        else
            let behind, ahead, t = Sampling.chord frame reach y w
            { Summed = Lower; Terms = [ 1.0 / t, ahead; -1.0 / t, behind ] }

    let private space (frame: Frame) (block: Block) : Box * float[] =
        if block.IsInX then frame.XBounds, frame.XLength else frame.YBounds, frame.YLength

    /// Gaussian entries reach further than those that a width was tested with.
    let private share (frame: Frame) (reach: Reach) (section: Section) : float =
        Reach.share frame reach section Frame.ForwardPower / 2.0

    /// The radii of one section's probes.
    let spread (frame: Frame) (reach: Reach) (section: Section) : Spread =
        let box, lengths = space frame (snd section)
        Spread.ofRadii (if Box.isUnbounded box then None else Some box) (Vec.scale (share frame reach section) lengths)

    /// The gradient along a block. Equal keys give equal directions, and another `scenario` other seeds for them.
    let gradient
        (frame: Frame)
        (reach: Reach)
        (block: Block, along: Spread)
        (x: float[])
        (sum: Combination)
        (count: int, scenario: int)
        (key: Key)
        : Ask<Sketched> =
        let still, isWide = Spread.uniform None 0 0.0, Reach.isWide frame sum.Summed
        let signs = if isWide then [ -1.0; 1.0 ] else [ 0.0; 1.0 ]
        // In many dimensions the directions are far noisier than the scenarios, so several share one, and its base value.
        let isFree = Sampling.isRepeatable frame Upper && Sampling.isRepeatable frame Lower
        let each = if isFree then count else System.Math.Clamp(along.Radii.Length / 32, 1, min count 16)
        let groups =
            Array.init ((count + each - 1) / each) (fun group -> {
                Key = Key.child group key
                Scenario = scenario
                Samples = min each (count - group * each)
                Origin = x
                InX = if block.IsInX then along else still
                InY = if block.IsInX then still else along
                Pattern = [|
                    for _, y in sum.Terms do
                        for sign in signs -> { At = sum.Summed; Around = y; Sign = sign }
                |]
                IsOneScenario = fun _ -> not isWide
            })
        let weights, width = sum.Terms |> List.map fst |> Array.ofList, 2 * sum.Terms.Length
        let rise (q: float[]) =
            Array.sum (weights |> Array.mapi (fun k w -> w * (q[2 * k + 1] - q[2 * k])))
            / (if isWide then 2.0 else 1.0)
        let combine (values: float[][]) =
            let rows = values |> Array.map (Array.chunkBySize width)
            let rises, total = Array.map (Array.map rise) rows, Vec.zeros along.Radii.Length
            let all = Array.concat rises
            let weight = 1.0 / float (max 1 (Probes.survivors all))
            Array.iter2
                (fun group found -> Probes.accumulate group (if block.IsInX then 0 else 1) weight found total)
                groups
                rises
            {
                Slope = Vec.multiply total along.Inverse
                Rises = Vec.scale (1.0 / share frame reach (sum.Summed, block)) all
                Level = Probes.meanOfFinite (Array.concat rows |> Array.map Array.head)
            }
        if sum.Terms.IsEmpty then
            Done { Slope = Vec.zeros along.Radii.Length; Rises = Vec.zeros count; Level = 0.0 }
        else
            Ask.all (Array.map Probes.values groups) |> Ask.map combine

    /// The second derivative along a direction in a block, on one scenario.
    let bend
        (frame: Frame)
        (reach: Reach)
        (block: Block)
        (x: float[])
        (sum: Combination)
        (direction: float[])
        (key: Key)
        : Ask<float> =
        let box, lengths = space frame block
        let t =
            2.0 * Reach.share frame reach (sum.Summed, block) Frame.SecondPower / Frame.extent lengths direction
        let isUnbounded = Box.isUnbounded box
        let slid (origin: float[]) (sign: float) =
            origin
            |> Array.mapi (fun i value ->
                let half = min (abs (t * direction[i])) ((box.Max[i] - box.Min[i]) / 2.0)
                let centre = min (box.Max[i] - half) (max (box.Min[i] + half) value)
                min box.Max[i] (max box.Min[i] (centre + sign * t * direction[i])))
        let moved (origin: float[]) (sign: float) =
            if isUnbounded then Vec.addScaled origin (sign * t) direction else slid origin sign
        let second (rows: float[][]) =
            let q = rows[0]
            (sum.Terms
             |> List.mapi (fun k (w, _) -> w * (q[3 * k] + q[3 * k + 2] - 2.0 * q[3 * k + 1]))
             |> List.sum)
            / (t * t)
        if sum.Terms.IsEmpty || not (t < infinity) then
            Done 0.0
        else
            let xs = [| for sign in [ -1.0; 0.0; 1.0 ] -> sign, (if block.IsInX then moved x sign else x) |]
            Stencil.rows sum.Summed (Drawn(key, 1)) [|
                for _, y in sum.Terms do
                    for sign, x in xs -> x, (if block.IsInX then y else moved y sign)
            |]
            |> Ask.map second

    /// The share of the squared slopes that is surely signal, from the same directions on two sets of scenarios.
    let signalShare (first: float[]) (second: float[]) : float =
        let products = Vec.multiply first second |> Array.filter System.Double.IsFinite
        let power = Probes.meanOfFinite (Array.map2 (fun a b -> (a * a + b * b) / 2.0) first second)
        let chance =
            sqrt (
                max 0.0 (Probes.meanOfFinite (Array.map2 (fun a b -> ((a + b) * (a - b) / 2.0) ** 2.0) first second))
                / float products.Length
            )
        if power > 0.0 then max 0.0 ((Array.average products - 2.0 * chance) / power) else 0.0
