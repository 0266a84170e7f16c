// Counts up or down by a given step, and tells when the count is a multiple of five.
module counter(input clock, input reset, input down, input [3:0] step,
               output reg [7:0] count, output round);
  always @(posedge clock)
    if (reset) count <= 0;
    else count <= down ? count - step : count + step;
  assign round = count % 5 == 0;
endmodule
